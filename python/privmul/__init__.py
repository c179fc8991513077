"""Private search and matrix products, on servers that learn neither the question nor the answer.

A publisher codes a library into one shard for each server, with `store` or `index`, and makes its next
version with `update`. Each operator runs `serve`, or the `privmul` command. A client calls `connect`::

    with privmul.connect(["https://a.example", "https://b.example", "https://c.example"]) as client:
        for hit in client.search(vector, top=3):
            print(hit.score, hit.document)

For another transport, `store`, `query`, `serve_compute` and `decode` are the four phases, on bytes.
Rows and picks count from 0. Servers have the numbers of their shards' files, from 1.
"""

from ._client import Client, ServerReport, connect
from ._hits import Hit
from ._keys import Key, generate_key
from ._library import Library, Published
from ._native import VERSION as _VERSION
from ._phases import Queries, decode, query, serve_compute
from ._publishing import index, store, update
from ._serving import Server, serve
from .errors import (
    AccuracyWarning,
    DocumentError,
    Error,
    FileError,
    FormatError,
    InputError,
    InputWarning,
    InternalError,
    LieDetectedError,
    NotFiniteError,
    OutOfMemoryError,
    PickError,
    PrivacyWarning,
    PrivmulWarning,
    SecretKeyError,
    ServerWarning,
    ShapeError,
    TooFewServersError,
    TruncatedError,
)

__version__: str = _VERSION

__all__ = [
    "AccuracyWarning",
    "Client",
    "DocumentError",
    "Error",
    "FileError",
    "FormatError",
    "Hit",
    "InputError",
    "InputWarning",
    "InternalError",
    "Key",
    "Library",
    "LieDetectedError",
    "NotFiniteError",
    "OutOfMemoryError",
    "PickError",
    "PrivacyWarning",
    "PrivmulWarning",
    "Published",
    "Queries",
    "SecretKeyError",
    "Server",
    "ServerReport",
    "ServerWarning",
    "ShapeError",
    "TooFewServersError",
    "TruncatedError",
    "connect",
    "decode",
    "generate_key",
    "index",
    "query",
    "serve",
    "serve_compute",
    "store",
    "update",
]
