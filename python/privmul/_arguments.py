"""Checking the arguments that several functions share."""

import operator
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsIndex, TypeAlias

from .errors import InputError, PickError

PathLike: TypeAlias = str | os.PathLike[str]
Pick: TypeAlias = str | SupportsIndex
"""A matrix's or a record's name, or its index from 0."""
BYTES = (bytes, bytearray, memoryview)

MOST_SERVERS: int = 4096
LARGEST_COUNT: int = 2**32


def as_int(value: Any) -> int | None:
    """An integer, which may be one of NumPy's, but not a bool."""
    try:
        return None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        return None


def count(name: str, value: Any, least: int = 1, most: int = LARGEST_COUNT) -> int:
    """The error shows only a number, since anything else may be a secret in the wrong place."""
    number = as_int(value)
    if number is not None and least <= number <= most:
        return number
    found = f"of type {type(value).__name__}" if number is None else number
    raise InputError(f"{name} is {found}; pass an int from {least} to {most}")


def optional_count(name: str, value: Any, least: int = 1, most: int = LARGEST_COUNT) -> int | None:
    return None if value is None else count(name, value, least, most)


def text(name: str, value: Any) -> str:
    """The error does not show the value, which may be secret."""
    if not isinstance(value, str):
        raise InputError(f"{name} is of type {type(value).__name__}; pass a str")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InputError(f"{name} has a lone surrogate, which UTF-8 cannot hold; remove it") from None
    return str(value)


def optional_text(name: str, value: Any) -> str | None:
    return None if value is None else text(name, value)


def is_single(value: Any) -> bool:
    """Whether an argument is one item, and not a list of them."""
    return isinstance(value, (str, *BYTES)) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def several(value: Any) -> list[Any]:
    """The items of an argument that may be a list, a single item, or None."""
    if value is None:
        return []
    return [value] if is_single(value) else list(value)


def data(name: str, value: Any) -> bytes:
    if not isinstance(value, BYTES):
        raise InputError(f"{name} is of type {type(value).__name__}; pass bytes")
    return bytes(value)


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is of type {type(value).__name__}; pass a path")
    if "\0" in os.fsdecode(value):
        raise InputError(f"{name} has a zero byte, which no path can; remove it")
    return Path(os.fsdecode(value))


def picks(value: Any) -> list[str | int]:
    """One pick or several."""
    chosen: list[str | int] = []
    for pick in several(value):
        if isinstance(pick, str):
            chosen.append(text("a pick", pick))
        elif (index := as_int(pick)) is not None and 0 <= index < LARGEST_COUNT:
            chosen.append(index)
        else:
            raise PickError("a pick is no name and no index; pass a str, or an int from 0")
    return chosen


@dataclass
class Protection:
    """What a query hides, and which faults it survives."""

    collude: int
    liars: int
    stragglers: int
    check: bool
    strategy: str | None

    def __post_init__(self) -> None:
        self.collude = count("collude", self.collude, 1, MOST_SERVERS)
        self.liars = count("liars", self.liars, 0, MOST_SERVERS)
        self.stragglers = count("stragglers", self.stragglers, 0, MOST_SERVERS)
        self.check = bool(self.check)
        self.strategy = optional_text("strategy", self.strategy)


@dataclass
class Output:
    """Where a library is written. Without a folder it stays in memory."""

    folder: Path | None
    force: bool

    @classmethod
    def of(cls, folder: PathLike | None, force: bool) -> "Output":
        return cls(None if folder is None else path("folder", folder).absolute(), bool(force))
