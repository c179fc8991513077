"""Making a library or an index, and its next version."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from . import _arguments, _corpus, _native, _tables
from ._arguments import MOST_SERVERS, Output, PathLike, count, optional_count, optional_text, several, text
from ._corpus import Corpus, Documents
from ._keys import KeySource, key_for
from ._library import Library, Published
from ._progress import Progress, showing
from ._tables import Matrix, Table
from .errors import InputError

Precision: TypeAlias = Literal["quarter", "half", "single", "double"]
Named: TypeAlias = tuple[str, Callable[[], Table | bytes]]
"""Each is fetched only when it is needed, so that no more than one list or file is held as an array."""


@dataclass
class StoreSettings:
    n: int
    k: int
    records: bool
    precision: str | None
    balance: str | None
    column_bands: int
    primes: list[int]
    modular: bool
    key: _native.Key | None


@dataclass
class IndexSettings:
    n: int
    k: int
    metric: str
    precision: str
    id_field: str | None
    vector_field: str | None
    filter_fields: list[str]
    model: str | None
    key: _native.Key | None


@dataclass(repr=False)
class LibraryChanges:
    add: list[Named]
    replace: list[Named]
    remove: list[str | int]
    n: int | None


@dataclass(repr=False)
class IndexChanges:
    new: Corpus | None
    replacing: int
    remove: list[str]
    n: int | None


def is_record(item: object) -> bool:
    """A view of anything but plain bytes is a matrix."""
    if isinstance(item, memoryview):
        return item.ndim == 1 and item.format in ("B", "c")
    return isinstance(item, _arguments.BYTES)


def converted(name: str, item: Matrix | bytes) -> Table | bytes:
    if is_record(item):
        return bytes(item)
    return _tables.table(_tables.as_column(repr(name), item))


def named(argument: str, items: Any) -> list[Named]:
    if not isinstance(items, Mapping):
        raise InputError(f"{argument} is a {type(items).__name__}; pass a dict from names to matrices, or to bytes")
    return [(text("a name", name), functools.partial(converted, name, item)) for name, item in items.items()]


def store(
    matrices: Mapping[str, Matrix | bytes],
    folder: PathLike | None = None,
    *,
    n: int,
    k: int,
    precision: Precision | None = None,
    balance: Literal["shared", "each"] | None = None,
    column_bands: int = 1,
    prime: int | Sequence[int] | None = None,
    modular: bool = False,
    key: KeySource | None = None,
    force: bool = False,
    progress: Progress = False,
) -> Published:
    """Codes named matrices, or records of bytes, into one shard for each server.

    A vector is stored as a column. A frame's row labels are the names that clients' columns are matched to,
    and a row named "intercept" gets ones.

    Args:
        matrices: Arrays, lists or frames by their names; or bytes by theirs, for `Client.fetch`.
        folder: It gets `library.json` and the shards, whole or not at all. Without one they stay in memory.
        n: The number of servers. A product takes 3k of them, or k + 2 with the strategy "lean", and a fetch k + 1.
        k: The number of shards that restore the library. Each holds 1/k of it.
        precision: How many digits products keep. The default is "single", or "quarter" for bytes.
        balance: How the rows of real matrices are evened out before they are rounded.
        column_bands: A divisor of k. Responses are so many times smaller, and queries larger.
        prime: The prime to compute modulo, or several for their product.
        modular: Whether entries are residues, and products are modulo the prime.
        key: A `Key`, or its file. The servers then cannot read what they hold, and clients need the key.
        force: Whether a library that the folder holds may be replaced.
        progress: True for a line on standard error, or a function of a stage's name, its steps done, and all.
    """
    items = named("matrices", matrices)
    settings = StoreSettings(
        n=count("n", n, 1, MOST_SERVERS),
        k=count("k", k, 1, MOST_SERVERS),
        records=is_record(next(iter(matrices.values()), None)),
        precision=optional_text("precision", precision),
        balance=optional_text("balance", balance),
        column_bands=count("column_bands", column_bands, 1, MOST_SERVERS),
        primes=[count("prime", one, 2, 2**63) for one in several(prime)],
        modular=bool(modular),
        key=key_for(folder, key),
    )
    output = Output.of(folder, force)
    with showing(progress) as on_progress:
        return Published(_native.store(items, settings, output, on_progress), output.folder)


def index(
    vectors: Matrix | None,
    folder: PathLike | None = None,
    *,
    n: int,
    k: int,
    documents: Documents | None = None,
    records: Iterable[str | bytes] | None = None,
    ids: Iterable[str | int] | None = None,
    id_field: str | None = None,
    vector_field: str | None = None,
    filter_fields: Iterable[str] = (),
    metric: Literal["cosine", "dot", "l2"] = "cosine",
    precision: Precision = "quarter",
    model: str | None = None,
    key: KeySource | None = None,
    force: bool = False,
    progress: Progress = False,
) -> Published:
    """Makes an index for `Client.search` and `Client.get`.

    Args:
        vectors: One to a row. They are read where they lie, so they may be a memory map. With None they are in
            `vector_field`; without that too, the index has only ids, and is a private key-value store.
        folder: It gets `library.json` and the shards, whole or not at all. Without one they stay in memory.
        n: The number of servers: at least 2, and best k + 2 or more.
        k: The number of shards that restore the index.
        documents: A dict for each vector, or a frame with a row for each. Hits come with theirs.
        records: In place of documents, any text or bytes for each vector.
        ids: A unique str or int for each vector. By default they are the row labels of a frame of vectors.
        id_field: In place of ids, the field of each document that has its id.
        vector_field: The field of each document that has its vector. It is not stored.
        filter_fields: Fields of strings, numbers or booleans that `where` may test.
        metric: How nearness is scored.
        precision: "quarter" keeps about two digits of a score, and "half" four.
        model: The name of the embedding model, which clients see as `Library.model`.
        key: A `Key`, or its file. The servers then cannot read what they hold, and clients need the key.
        force: Whether a library that the folder holds may be replaced.
        progress: As for `store`.
    """
    settings = IndexSettings(
        n=count("n", n, 1, MOST_SERVERS),
        k=count("k", k, 1, MOST_SERVERS),
        metric=text("metric", metric),
        precision=text("precision", precision),
        id_field=optional_text("id_field", id_field),
        vector_field=optional_text("vector_field", vector_field),
        filter_fields=[text("a filter field", field) for field in several(filter_fields)],
        model=optional_text("model", model),
        key=key_for(folder, key),
    )
    refuse_both(documents=documents, records=records)
    refuse_both(ids=ids, id_field=id_field)
    refuse_both(vectors=vectors, vector_field=vector_field)
    output = Output.of(folder, force)

    corpus = Corpus()
    if vectors is not None:
        corpus.take_vectors(vectors)
    if documents is not None:
        corpus.take_documents(_corpus.listed("documents", documents), vector_field)
    if records is not None:
        corpus.records = [_corpus.record_bytes(record) for record in several(records)]
    if ids is not None:
        corpus.ids = [_corpus.id_text(one).encode() for one in several(ids)]
    elif id_field is None and _tables.is_pandas(vectors, "DataFrame"):
        corpus.take_row_labels(vectors)

    with showing(progress) as on_progress:
        stored, recall = _native.index(corpus, settings, output, on_progress)
    return Published(stored, output.folder, recall)


def refuse_both(**arguments: object) -> None:
    if all(value is not None for value in arguments.values()):
        raise InputError(f"{' and '.join(arguments)} are both passed; pass only one")


def update(
    library: PathLike,
    folder: PathLike | None = None,
    *,
    add: Mapping[str, Matrix | bytes] | Documents | None = None,
    replace: Mapping[str, Matrix | bytes] | Documents | None = None,
    remove: Iterable[str | int] = (),
    vector_field: str | None = None,
    n: int | None = None,
    key: KeySource | None = None,
    force: bool = False,
    progress: Progress = False,
) -> Published:
    """Makes the next version of a library or an index. What is not changed keeps its stored numbers.

    Args:
        library: The old version's folder, with its `library.json` and any k of its shards. It stays as it is.
        folder: Another folder, for the new version. Without one that stays in memory.
        add: Matrices or bytes by their names, as for `store`. For an index, documents with their vectors in a field.
        replace: The same, to take the places of those with their names or ids. Errors count these documents first.
        remove: Names or indices, or for an index ids.
        vector_field: The field with each document's vector. By default it is as before, or else the longest list.
        n: A higher number of servers.
        key: That of a secret library. The new version has the same, with new pads.
        force: Whether a library that `folder` holds may be replaced.
        progress: As for `store`.
    """
    old_folder = _arguments.path("library", library)
    old = Library(old_folder, key_for(folder, key))
    if not old_folder.is_dir():
        old_folder = old_folder.parent
    output = Output.of(folder, force)
    if output.folder is not None and output.folder.resolve() == old_folder.resolve():
        raise InputError(f"{old_folder} holds the old version, which stays as it is; pass another folder")
    shards: list[Path] = sorted(old_folder.glob("*.shard"))
    n = optional_count("n", n, 1, MOST_SERVERS)

    with showing(progress) as on_progress:
        if old.is_index:
            replacing = _corpus.listed("replace", () if replace is None else replace)
            documents = replacing + _corpus.listed("add", () if add is None else add)
            new = new_documents(documents, optional_text("vector_field", vector_field), old)
            changes = IndexChanges(new, len(replacing), [_corpus.id_text(one) for one in several(remove)], n)
            stored = _native.update_index(old._manifest, shards, changes, output, on_progress)
        else:
            added = named("add", {} if add is None else add)
            replaced = named("replace", {} if replace is None else replace)
            edits = LibraryChanges(added, replaced, _arguments.picks(remove), n)
            stored = _native.update_library(old._manifest, shards, edits, output, on_progress)
    return Published(stored, output.folder)


def new_documents(documents: list[Mapping[str, Any]], vector_field: str | None, old: Library) -> Corpus | None:
    if not documents:
        return None
    vector_field = vector_field or old.vector_field
    if vector_field is None and old.width:
        first = documents[0]
        lists = [name for name in first if isinstance(first[name], list | tuple | np.ndarray)]
        vector_field = max(lists, key=lambda name: len(first[name]), default=None)
    corpus = Corpus()
    corpus.take_documents(documents, vector_field)
    return corpus
