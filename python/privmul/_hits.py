"""What a search or a lookup finds."""

import json
from dataclasses import dataclass
from typing import Any, TypeAlias

NativeHit: TypeAlias = tuple[int, float | None, str | None, bytes | None, bool, bool]
"""The index, score, id and record, whether that was cut, and whether it is a document."""


@dataclass(frozen=True, slots=True, repr=False)
class Hit:
    """A stored vector that is near to a query. It tells of the query, so its `repr` shows nothing."""

    index: int
    """Its row among the indexed vectors, from 0."""
    score: float
    """By the index's metric. With "l2" it is the distance."""
    id: str | None
    """Its id, if the index has ids."""
    document: dict[str, Any] | None
    """Its document, if the index has documents and this one came whole."""
    record: bytes | None
    """Its record, or a document that was cut or is not valid."""
    truncated: bool
    """Whether the record is longer than `max_bytes`."""

    def __repr__(self) -> str:
        return "<privmul.Hit>"


def hit_of(native: NativeHit) -> Hit:
    index, score, id_, record, is_truncated, is_document = native
    document = parsed(record) if is_document and record is not None else None
    return Hit(index, score or 0.0, id_, document, record if document is None else None, is_truncated)


def parsed(record: bytes) -> dict[str, Any] | None:
    """Nothing that a publisher wrote may raise, or what the program does next would show that it was read."""
    try:
        document: dict[str, Any] = json.loads(record)
    except (ValueError, RecursionError):
        return None
    return document
