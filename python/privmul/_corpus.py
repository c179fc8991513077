"""Vectors, ids and documents, as the native module indexes them."""

import datetime
import json
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _tables
from ._memory import Memory, memory_of, require_memory
from ._tables import Matrix
from .errors import DocumentError, InputError, InputWarning, ShapeError, _warn

Documents = Any
"""Dicts that JSON can hold, or a pandas frame with a row for each."""


@dataclass(repr=False)
class Corpus:
    vectors: Memory | None = None
    features: list[str] | None = None
    ids: list[bytes] | None = None
    records: list[bytes] | None = None
    documents: list[bytes] | None = None

    def take_vectors(self, vectors: Matrix) -> None:
        numbers = _tables.as_row("vectors", vectors)
        if numbers.was_vector:
            raise ShapeError("vectors has one dimension; pass a matrix, with a row for each vector")
        require_memory(max(numbers.shape))
        content = numbers.content
        self.vectors = memory_of(joined(content, vectors.columns) if isinstance(content, list) else content)
        self.features = numbers.column_labels

    def take_row_labels(self, frame: Any) -> None:
        """A frame's row labels are the ids, unless they only count, or repeat."""
        labels = _tables.labels_of(frame.index)
        if _tables.only_count(labels):
            return
        if len(set(labels)) == len(labels):
            self.ids = [label.encode() for label in labels]
        else:
            _warn(InputWarning, "the frame's row labels repeat, so hits will have no ids; pass ids")

    def take_documents(self, documents: list[Mapping[str, Any]], vector_field: str | None) -> None:
        """The vectors come from `vector_field`, if there is one, which is then not stored."""
        self.documents = [encoded(at, document, vector_field) for at, document in enumerate(documents)]
        if vector_field is not None and documents:
            self.take_vectors(vectors_in(documents, vector_field))


def id_text(value: Any) -> str:
    """Ids are compared as text, so 7 is "7"."""
    if isinstance(value, str):
        return _arguments.text("an id", value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(operator.index(value))
    raise InputError(f"an id is of type {type(value).__name__}; pass a str or an int")


def record_bytes(value: Any) -> bytes:
    return _arguments.text("a record", value).encode() if isinstance(value, str) else _arguments.data("a record", value)


def listed(name: str, documents: Documents) -> list[Mapping[str, Any]]:
    """A frame's missing values become None."""
    if _tables.is_pandas(documents, "DataFrame"):
        frame = documents.astype(object)
        documents = frame.where(frame.notna(), None).to_dict("records")
    if isinstance(documents, (str, Mapping, *_arguments.BYTES)) or not isinstance(documents, Iterable):
        raise InputError(f"{name} is a {type(documents).__name__}; pass a list of dicts, or a DataFrame")
    documents = list(documents)
    for at, document in enumerate(documents):
        if not isinstance(document, Mapping):
            kind = type(document).__name__
            raise DocumentError(f"document {at} is a {kind}; pass dicts, or index text as records")
    return documents  # type: ignore[no-any-return]


def plain(value: Any) -> Any:
    """What JSON has in place of one of NumPy's values, or of a date."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufUO" and value.dtype != np.longdouble:
        return value.tolist()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=plain)


def encoded(at: int, document: Mapping[str, Any], without: str | None) -> bytes:
    try:
        return ENCODER.encode({name: value for name, value in document.items() if name != without}).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise DocumentError(f"document {at} is not JSON: {error}; use None, numbers, str, lists and dicts") from None


def joined(columns: list[NDArray[Any] | None], labels: Iterable[object]) -> NDArray[Any]:
    """The vectors of a frame whose columns are held apart."""
    numbers = []
    for column, label in zip(columns, labels, strict=True):
        if column is None:
            raise InputError(f"the column {label!r} of vectors does not hold numbers; drop it")
        numbers.append(column)
    return np.stack(numbers, axis=1, dtype=np.float64, casting="unsafe")


def vectors_in(documents: list[Mapping[str, Any]], field: str) -> NDArray[Any]:
    vectors = None
    for at, document in enumerate(documents):
        if document.get(field) is None:
            remedy = "give each one, or name another field as vector_field"
            raise DocumentError(f"document {at} has no vector in a field {field!r}; {remedy}")
        vector = _tables.of_array(f"the vector of document {at}", document[field])
        if vectors is None:
            vectors = np.empty((len(documents), vector.shape[-1]))
        if vector.shape != vectors.shape[1:]:
            shapes = f"{vector.shape}, and not {vectors.shape[1:]}"
            raise ShapeError(f"the vector of document {at} has the shape {shapes}; embed them all with one model")
        vectors[at] = vector
    assert vectors is not None
    return vectors
