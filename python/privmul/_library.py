"""A library's manifest, and what its publisher has beside that."""

from pathlib import Path
from typing import Any

from . import _arguments, _native
from ._arguments import PathLike
from ._keys import KeySource, optional_key
from .errors import FileError

MANIFEST_FILE: str = "library.json"


class Library:
    """All that a client needs to know of a library or an index.

    It is read from a folder, from the `library.json` in one, or from that file's bytes. A secret one needs its `key`.
    """

    id: str
    """A hash of the manifest and of every shard. Each version has its own."""
    n: int
    """The number of servers."""
    k: int
    """The number of shards that restore it."""
    is_index: bool
    is_secret: bool
    names: list[str]
    """Those of its matrices or records, in the order of their indices. An index has none."""
    count: int | None = None
    """An index's documents."""
    width: int | None = None
    """The entries in each of an index's vectors, or 0 if it has only ids."""
    metric: str | None = None
    model: str | None = None
    """The name of the model that made an index's vectors, if its publisher gave that."""
    vector_field: str | None = None
    filter_fields: list[str]
    """The fields that `where` may test."""

    def __init__(self, source: "LibrarySource", key: KeySource | None = None) -> None:
        self._manifest = manifest_of(source, optional_key(key))
        self.names = []
        self.filter_fields = []
        vars(self).update(self._manifest.describe())

    @property
    def manifest(self) -> bytes:
        """The bytes of its `library.json`. Those of a secret one are sealed."""
        return self._manifest.to_json()

    def __repr__(self) -> str:
        return f"<privmul.{type(self).__name__} {self.id}, n={self.n}, k={self.k}>"


class Published(Library):
    """A library that `store`, `index` or `update` has just made."""

    folder: Path | None
    """Where it was written, unless it is in memory."""
    recall: float | None
    """For a new index: the share of the exact top ten that a search finds, for some of its own vectors."""

    def __init__(
        self, stored: tuple[_native.Manifest, list[bytes]], folder: Path | None, recall: float | None = None
    ) -> None:
        manifest, self._shards = stored
        super().__init__(manifest)
        self.folder = folder
        self.recall = recall

    @property
    def paths(self) -> list[Path]:
        """The shards' files, in the order of the servers. Without a folder there are none."""
        if self.folder is None:
            return []
        return [self.folder / f"server-{server}.shard" for server in range(1, self.n + 1)]

    @property
    def shards(self) -> list[bytes]:
        """The bytes of each server's shard, in their order."""
        return self._shards or [read(path) for path in self.paths]


LibrarySource = Library | PathLike | bytes | _native.Manifest


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path, and its permissions") from None


def manifest_of(source: Any, key: _native.Key | None) -> _native.Manifest:
    """A `Library` keeps the key that it was opened with. One that is passed here must suit it even so."""
    if isinstance(source, _native.Manifest):
        return source
    if isinstance(source, Library):
        return source._manifest if key is None else manifest_of(source.manifest, key)
    if isinstance(source, _arguments.BYTES):
        return _native.Manifest.from_json(bytes(source), "the manifest", key)
    path = _arguments.path("library", source)
    if path.is_dir():
        path /= MANIFEST_FILE
    return _native.Manifest.from_json(read(path), str(path).encode(errors="replace").decode(), key)
