"""The keys of secret libraries."""

from pathlib import Path

from . import _arguments, _native
from ._arguments import PathLike
from .errors import PrivacyWarning, _warn


class Key:
    """What a secret library is written and read with. Whoever has it can read the whole library.

    It is read from a key's file, or from that file's bytes, and is wiped from memory when nothing uses it any more.
    Bytes that you pass are yours, and are not wiped.
    """

    def __init__(self, source: "KeySource") -> None:
        self._key: _native.Key = native_key(source)
        self._path: Path | None = path_of(source)

    def __repr__(self) -> str:
        return "<privmul.Key>"


KeySource = Key | PathLike | bytes | _native.Key


def generate_key(path: PathLike) -> Key:
    """Writes a new key to a new file, with mode 0600. Keep a copy: a lost key loses its libraries."""
    key = Key(_native.Key.generate())
    key._key.save(_arguments.path("path", path))
    key._path = path_of(path)
    return key


def path_of(source: KeySource) -> Path | None:
    if isinstance(source, Key):
        return source._path
    return None if isinstance(source, (_native.Key, *_arguments.BYTES)) else _arguments.path("key", source).resolve()


def native_key(source: KeySource) -> _native.Key:
    if isinstance(source, _native.Key):
        return source
    if isinstance(source, Key):
        return source._key
    if isinstance(source, _arguments.BYTES):
        return _native.Key.from_text(bytes(source))
    path = _arguments.path("key", source)
    key = _native.Key.open(path)
    if path.is_file() and path.stat().st_mode & 0o044:
        _warn(PrivacyWarning, f"others may read the key {path}; run chmod 600 on it")
    return key


def optional_key(source: KeySource | None) -> _native.Key | None:
    return None if source is None else native_key(source)


def key_for(folder: PathLike | None, source: KeySource | None) -> _native.Key | None:
    """The key of a library that is written to a folder, which will be copied to servers."""
    key = optional_key(source)
    path = None if source is None else path_of(source)
    if folder is not None and path is not None and path.is_relative_to(_arguments.path("folder", folder).resolve()):
        _warn(PrivacyWarning, f"the key lies in {folder}; move it out before that goes to any server")
    return key
