"""An array as the native module reads it in place."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import OutOfMemoryError


@dataclass(repr=False)
class Memory:
    """The bytes of a matrix, and where its entries lie among them."""

    span: NDArray[np.uint8]
    """From the first byte of any entry to the last."""
    shape: tuple[int, ...]
    element: str
    big_endian: bool
    start: int
    strides: tuple[int, ...]


def require_memory(numbers: int) -> None:
    """Refuses at once what needs so many numbers of 8 bytes, and could never get them.

    A mapped or broadcast array can be of any size. The room is only asked for, and never touched.
    """
    try:
        np.empty(numbers)
    except (MemoryError, ValueError):
        raise OutOfMemoryError(f"not enough memory for {8 * numbers} more bytes; pass a smaller matrix") from None


def memory_of(array: NDArray[Any]) -> Memory:
    """Only Python's own numbers and floats of more than 64 bits are copied, as float64."""
    if array.dtype.kind == "O" or array.itemsize > 8:
        require_memory(array.size)
        array = array.astype(np.float64)
    reaches = [(count - 1) * stride for count, stride in zip(array.shape, array.strides, strict=True)]
    # Along an axis that runs backwards, the last entry lies first in memory.
    lowest_entry = array[tuple(slice(-1, None) if reach < 0 else slice(1) for reach in reaches)]
    length = sum(map(abs, reaches)) + array.itemsize
    return Memory(
        span=np.lib.stride_tricks.as_strided(lowest_entry.view(np.uint8), (length,), (1,), writeable=False),
        shape=array.shape,
        element=array.dtype.name,
        big_endian=array.dtype.isnative == (sys.byteorder == "big"),
        start=-sum(reach for reach in reaches if reach < 0),
        strides=array.strides,
    )
