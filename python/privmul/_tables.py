"""Arrays, lists and frames on their way to the native module, and results on their way back.

pandas is never imported here: whoever passes a frame has imported it.
"""

import sys
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _arguments
from ._memory import Memory, memory_of
from .errors import InputError, NotFiniteError, ShapeError

Matrix: TypeAlias = Any
"""A NumPy array, nested lists, a pandas frame or series, or whatever else `numpy.asarray` takes."""
NativeItem: TypeAlias = bytes | tuple[NDArray[Any] | list[int], tuple[int, int], list[str] | None, list[str] | None]
"""A record; or a matrix's entries, shape, row labels and column labels."""

WIDEST_INTEGER: int = 2**127
EXACT_IN_A_FLOAT: int = 2**53


@dataclass(repr=False)
class Numbers:
    """A matrix in its own type and layout, and so as a rule no copy."""

    array: NDArray[Any]
    was_vector: bool
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    text_columns: list[int] = field(default_factory=list)
    """The columns of a frame that hold no numbers. They have zeros in `array`."""


@dataclass(repr=False)
class Table:
    """A matrix as the native module takes it."""

    values: Memory | tuple[int, int, list[int]]
    """Python's own integers come row by row, after the numbers of rows and columns."""
    row_labels: list[str] | None
    column_labels: list[str] | None
    text_columns: list[int]


def is_pandas(value: object, kind: str) -> bool:
    """Whether it is a "DataFrame", or a "Series"."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def with_series_joined(value: Matrix) -> Matrix:
    """A list of series becomes a frame, so that their names still count."""
    if isinstance(value, list | tuple) and value and all(is_pandas(row, "Series") for row in value):
        return sys.modules["pandas"].DataFrame(list(value))
    return value


def as_row(name: str, value: Matrix) -> Numbers:
    """A left factor, or vectors. One vector is a row. Row labels stay with the caller."""
    if is_pandas(value, "Series"):
        numbers = of_frame(name, value.to_frame().T.infer_objects())
        numbers.was_vector = True
        return numbers
    value = with_series_joined(value)
    if is_pandas(value, "DataFrame"):
        return of_frame(name, value)
    array = of_array(name, value)
    return Numbers(np.atleast_2d(array), array.ndim == 1)


def as_column(name: str, value: Matrix) -> Numbers:
    """A library's matrix. One vector is a column."""
    if is_pandas(value, "Series"):
        value = value.to_frame()
    value = with_series_joined(value)
    if is_pandas(value, "DataFrame"):
        numbers = of_frame(name, value)
        numbers.row_labels = labels_of(value.index)
        return numbers
    array = of_array(name, value)
    return Numbers(array[:, None] if array.ndim == 1 else array, array.ndim == 1)


def labels_of(axis: Any) -> list[str]:
    """As the command would read them from the frame's CSV. Plain numbers are labels too."""
    return [_arguments.text("a label", str(label)).strip() for label in axis]


def only_count(labels: list[str] | None) -> bool:
    return labels is None or all(label == str(at) for at, label in enumerate(labels))


def of_frame(name: str, frame: Any) -> Numbers:
    labels = labels_of(frame.columns)
    dtypes = list(frame.dtypes)
    if len(set(dtypes)) <= 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return Numbers(of_array(name, frame.to_numpy()), False, None, labels)

    columns = [numbers_in(frame.iloc[:, at]) for at in range(len(dtypes))]
    text_columns = [at for at, column in enumerate(columns) if column is None]
    filled = [np.zeros(len(frame), np.int8) if column is None else column for column in columns]
    # NumPy would join int64 and uint64 as floats.
    is_wide = any(column.dtype.kind == "O" or column.dtype == np.uint64 for column in filled)
    joined = np.stack([column.astype(object) if is_wide else column for column in filled], axis=1)
    return Numbers(of_array(name, joined), False, None, labels, text_columns)


def numbers_in(column: Any) -> NDArray[Any] | None:
    """A missing value becomes NaN. A column of anything but numbers gives None."""
    if column.dtype.kind in "biuf":
        numbers: NDArray[Any] = column.to_numpy(float, na_value=np.nan) if column.hasnans else np.asarray(column)
        return numbers
    if column.dtype != object:
        return None
    missing = (None, sys.modules["pandas"].NA)
    entries = [np.nan if any(entry is one for one in missing) else entry for entry in column]
    return np.array(entries, dtype=object) if all(map(is_number, entries)) else None


def is_number(entry: object) -> bool:
    return is_integer(entry) or isinstance(entry, float | np.floating | Fraction | Decimal)


def is_integer(entry: object) -> bool:
    return isinstance(entry, int | np.integer | np.bool_) and not isinstance(entry, np.timedelta64)


def of_array(name: str, value: Matrix) -> NDArray[Any]:
    """An array of one or two dimensions, with entries that are real, or else Python's integers."""
    rows = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in rows):
        raise NotFiniteError(f"{name} has masked entries; fill them, or drop their rows")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (ValueError, TypeError, RuntimeError):
        raise ShapeError(f"{name} does not make an array; pass rows of numbers, all of one length") from None
    if array.dtype.kind not in "biufO" or (array.ndim == 0 and array.dtype.kind == "O"):
        found = type(value).__name__ if array.ndim == 0 else f"array of {array.dtype.name}"
        raise InputError(f"{name} is a {found}; pass real numbers or integers")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ShapeError(f"{name} has the shape {array.shape}; pass a vector or a matrix that is not empty")

    # NumPy rounds a list of large integers to floats.
    if isinstance(value, list | tuple) and array.dtype.kind == "f" and np.abs(array).max() >= EXACT_IN_A_FLOAT:
        array = np.array(value, dtype=object)
    return of_objects(name, array) if array.dtype.kind == "O" else array


def of_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if all(is_integer(entry) and abs(int(entry)) < WIDEST_INTEGER for entry in array.flat):
        return array
    if not all(entry is None or is_number(entry) for entry in array.flat):
        raise InputError(f"{name} holds something that is no number; pass real numbers or integers")
    try:
        return array.astype(np.float64)
    except (OverflowError, ValueError):
        raise NotFiniteError(f"{name} has a number that is too large for a float, or a NaN; replace it") from None


def table(numbers: Numbers) -> Table:
    array = numbers.array
    values: Memory | tuple[int, int, list[int]]
    if array.dtype.kind == "O":
        values = (array.shape[0], array.shape[1], [int(entry) for entry in array.flat])
    else:
        values = memory_of(array)
    return Table(values, numbers.row_labels, numbers.column_labels, numbers.text_columns)


def result(item: NativeItem) -> bytes | NDArray[Any]:
    """A record, or a matrix of float64, of int64, or of Python's integers where those are too narrow."""
    if isinstance(item, bytes):
        return item
    entries, shape, _, _ = item
    if isinstance(entries, list):
        fits = all(-(2**63) <= entry < 2**63 for entry in entries)
        entries = np.array(entries, dtype=np.int64 if fits else object)
    return entries.reshape(shape)


def product_like(left: Matrix, was_vector: bool, item: NativeItem) -> Any:
    """The product, in the form that the left factor had."""
    product = result(item)
    assert not isinstance(product, bytes) and not isinstance(item, bytes)
    column_labels = None if only_count(item[3]) else item[3]
    if is_pandas(left, "DataFrame"):
        return sys.modules["pandas"].DataFrame(product, index=left.index, columns=column_labels)
    if is_pandas(left, "Series"):
        return sys.modules["pandas"].Series(product[0], index=column_labels, name=left.name)
    return product[0] if was_vector else product
