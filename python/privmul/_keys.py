"""The keys of secret libraries."""

from . import _arguments, _native
from ._arguments import PathLike
from .errors import SecretKeyError

PREFIX: str = "privmul-secret-key"


class Key:
    """What a secret library is written and read with. Whoever has it can read the whole library.

    It is read from a key's file, or from that file's bytes, and is wiped from memory when nothing uses it any more.
    Bytes that you pass are yours, and are not wiped.
    """

    def __init__(self, source: "KeySource") -> None:
        self._key: _native.Key = native_key(source)

    def __repr__(self) -> str:
        return "<privmul.Key>"


KeySource = Key | PathLike | bytes | _native.Key


def generate_key(path: PathLike) -> Key:
    """Writes a new key to a new file, with mode 0600. Keep a copy: a lost key loses its libraries."""
    key = _native.Key.generate()
    key.save(_arguments.path("path", path))
    return Key(key)


def native_key(source: KeySource) -> _native.Key:
    if isinstance(source, _native.Key):
        return source
    if isinstance(source, Key):
        return source._key
    if isinstance(source, _arguments.BYTES):
        return _native.Key.from_text(bytes(source))
    # An error about a missing file would show it.
    if isinstance(source, str) and PREFIX in source and ":" in source:
        raise SecretKeyError("key is a key's text, and a str is taken as a path; pass the text as bytes")
    return _native.Key.open(_arguments.path("key", source))


def optional_key(source: KeySource | None) -> _native.Key | None:
    return None if source is None else native_key(source)
