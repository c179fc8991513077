"""Arrays, lists and frames on their way to the native module, and results on their way back.

pandas is never imported here: whoever passes a frame has imported it.
"""

import sys
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _arguments
from ._memory import Memory, memory_of, require_memory
from .errors import InputError, NotFiniteError, ShapeError

Matrix: TypeAlias = Any
"""A NumPy array, nested lists, a pandas frame or series, or whatever else `numpy.asarray` takes."""
Entries: TypeAlias = Memory | list[int]
"""Python's own integers come row by row."""
NativeItem: TypeAlias = bytes | tuple[NDArray[Any] | list[int], tuple[int, int], list[str] | None, list[str] | None]
"""A record; or a matrix's entries, shape, row labels and column labels."""

WIDEST_INTEGER: int = 2**127
EXACT_IN_A_FLOAT: int = 2**53


@dataclass(repr=False)
class Numbers:
    """A matrix in its own type and layout, and so as a rule no copy."""

    content: NDArray[Any] | list[NDArray[Any] | None]
    """For a frame whose columns differ in type or have gaps, each column, or None if it holds no numbers."""
    shape: tuple[int, ...]
    was_vector: bool = False
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None


@dataclass(repr=False)
class Columns:
    """A frame's columns, each as one row. The native module joins those that are used."""

    columns: list[Entries | None]


@dataclass(repr=False)
class Table:
    """A matrix as the native module takes it."""

    shape: tuple[int, ...]
    values: Entries | Columns
    row_labels: list[str] | None
    column_labels: list[str] | None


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
        numbers = of_frame(name, value.to_frame().T)
        numbers.was_vector = True
        return numbers
    value = with_series_joined(value)
    if is_pandas(value, "DataFrame"):
        return of_frame(name, value)
    array = of_array(name, value)
    matrix = np.atleast_2d(array)
    return Numbers(matrix, matrix.shape, was_vector=array.ndim == 1)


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
    matrix = array[:, None] if array.ndim == 1 else array
    return Numbers(matrix, matrix.shape, was_vector=array.ndim == 1)


def labels_of(axis: Any) -> list[str]:
    """As the command would read them from the frame's CSV. Plain numbers are labels too."""
    return [_arguments.text("a label", str(label)).strip() for label in axis]


def only_count(labels: list[str] | None) -> bool:
    return labels is None or all(label == str(at) for at, label in enumerate(labels))


def of_frame(name: str, frame: Any) -> Numbers:
    require_entries(name, frame.shape)
    labels = labels_of(frame.columns)
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        array = of_array(name, frame.to_numpy())
        if array.dtype.kind != "f" or np.isfinite(largest_size(array)):
            return Numbers(array, frame.shape, column_labels=labels)
    return Numbers([numbers_in(column) for _, column in frame.items()], frame.shape, column_labels=labels)


def numbers_in(column: Any) -> NDArray[Any] | None:
    """A missing value becomes NaN. A column of anything but numbers gives None."""
    if column.dtype.kind in "biuf":
        if isinstance(column.dtype, np.dtype) or not column.hasnans:
            return without_rounding(np.asarray(column))
        with_gaps: NDArray[Any] = column.to_numpy(float, na_value=np.nan)
        return with_gaps
    if column.dtype != object:
        return None
    missing = sys.modules["pandas"].NA
    if not all(entry is None or entry is missing or is_number(entry) for entry in column):
        return None
    return of_numbers(np.array([None if entry is missing else entry for entry in column], dtype=object))


def is_number(entry: object) -> bool:
    return is_integer(entry) or isinstance(entry, float | np.floating | Fraction | Decimal)


def is_integer(entry: object) -> bool:
    return isinstance(entry, int | np.integer | np.bool_) and not isinstance(entry, np.timedelta64)


def is_exact_integer(entry: Any) -> bool:
    """A float does not count where it stands for several integers."""
    if isinstance(entry, float | np.floating):
        return bool(entry.is_integer()) and abs(int(entry)) <= 2 ** (np.finfo(type(entry)).nmant + 1)
    if isinstance(entry, Decimal | Fraction):
        is_finite = not isinstance(entry, Decimal) or entry.is_finite()
        return is_finite and -WIDEST_INTEGER < entry < WIDEST_INTEGER and entry == int(entry)
    return is_integer(entry) and abs(int(entry)) < WIDEST_INTEGER


def largest_size(floats: NDArray[Any]) -> float:
    """It is NaN if any of them is."""
    return max(float(floats.max()), -float(floats.min()))


def require_entries(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2) or 0 in shape:
        raise ShapeError(f"{name} has the shape {shape}; pass a vector or a matrix that is not empty")


def of_array(name: str, value: Matrix) -> NDArray[Any]:
    """An array of one or two dimensions, with entries that are real, or else integers as Python's objects."""
    is_list = isinstance(value, list | tuple)
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (ValueError, TypeError, RuntimeError):
        raise ShapeError(f"{name} does not make an array; pass rows of numbers, all of one length") from None
    if array.dtype.kind not in "biufO" or (array.ndim == 0 and array.dtype.kind == "O"):
        kind = "records" if array.dtype.names else array.dtype.name
        found = f"of the type {type(value).__name__}" if array.ndim == 0 else f"an array of {kind}"
        raise InputError(f"{name} is {found}; pass real numbers or integers")
    if any(np.ma.is_masked(row) for row in (value if is_list else [value]) if isinstance(row, np.ma.MaskedArray)):
        raise NotFiniteError(f"{name} has masked entries; fill them, or drop their rows")
    require_entries(name, array.shape)

    # NumPy rounds a list of large integers to floats.
    if is_list and array.dtype.kind == "f" and largest_size(array) >= EXACT_IN_A_FLOAT:
        array = np.array(value, dtype=object)
    if array.dtype.kind != "O":
        return without_rounding(array)
    if not all(entry is None or is_number(entry) for entry in array.flat):
        raise InputError(f"{name} holds something that is no number; pass real numbers or integers")
    array = of_numbers(array)
    if array.dtype.kind == "f" and np.isinf(array).any():
        raise NotFiniteError(f"{name} has a number that is infinite, or too large for a float; replace it")
    return array


def without_rounding(array: NDArray[Any]) -> NDArray[Any]:
    """An object or a `longdouble` can hold an integer that float64 cannot."""
    if array.dtype.kind == "O" or (array.itemsize > 8 and largest_size(array) >= EXACT_IN_A_FLOAT):
        return of_numbers(array.astype(object))
    return array


def of_numbers(objects: NDArray[Any]) -> NDArray[Any]:
    """They stay as they are if all are integers, and otherwise become floats."""
    if all(is_exact_integer(entry) for entry in objects.flat):
        return objects
    return np.fromiter(map(as_float, objects.flat), np.float64, objects.size).reshape(objects.shape)


def as_float(entry: Any) -> float:
    """What no float can stand for becomes one that is not finite, and is refused wherever it is used."""
    try:
        return float(entry)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return np.nan


def entries_of(array: NDArray[Any]) -> Entries:
    return [int(entry) for entry in array.flat] if array.dtype.kind == "O" else memory_of(array)


def table(numbers: Numbers) -> Table:
    content = numbers.content
    values: Entries | Columns
    if isinstance(content, list):
        require_memory(numbers.shape[0] * numbers.shape[1])
        values = Columns([None if column is None else entries_of(column[None, :]) for column in content])
    else:
        # Of named columns, only some may be used.
        require_memory(max(content.shape) if numbers.column_labels else content.size)
        values = entries_of(content)
    return Table(numbers.shape, values, numbers.row_labels, numbers.column_labels)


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
