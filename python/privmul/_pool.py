"""A client's connections: one for each call that is under way, and none that a parent process made."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from . import _native
from ._library import Library
from .errors import InputError

if TYPE_CHECKING:
    from ._client import Settings


@dataclass(frozen=True)
class ServerReport:
    """What a client knows of one server."""

    number: int
    """That of its shard, from 1."""
    url: str
    """Without any password."""
    failure: str | None
    """Why it gave no usable response, unless it has answered since."""
    has_lied: bool
    bytes_sent: int
    """Of all its queries."""
    bytes_received: int
    """Of all its responses."""


class Pool:
    def __init__(self, settings: "Settings", manifest: _native.Manifest | None) -> None:
        first = _native.Connection(settings, manifest)
        self.settings = settings
        self.library = Library(first.manifest())
        self.reports = reports_of(first)
        self.is_closed = False
        self.process = os.getpid()
        self.lock = threading.Lock()
        self.idle = [first]

    def leave_parent(self) -> None:
        """After `fork`, the connections and the lock are the parent's."""
        if self.process != os.getpid():
            self.lock = threading.Lock()
            self.idle = []
            self.process = os.getpid()

    @contextmanager
    def connection(self) -> Iterator[_native.Connection]:
        self.leave_parent()
        with self.lock:
            if self.is_closed:
                raise InputError("the client is closed; connect again")
            library = self.library
            idle = self.idle.pop() if self.idle else None
        connection = idle or _native.Connection(self.settings, library._manifest)
        before = reports_of(connection)
        try:
            yield connection
        finally:
            self.take_back(connection, library, before)

    def take_back(self, connection: _native.Connection, library: Library, before: list[ServerReport]) -> None:
        """`library` and `before` are as they were when it was lent."""
        manifest = connection.manifest()
        with self.lock:
            self.reports = [added(*each) for each in zip(self.reports, before, reports_of(connection), strict=True)]
            if manifest.id() not in (library.id, self.library.id):
                self.library = Library(manifest)
                self.idle = []
            if manifest.id() == self.library.id and not self.is_closed:
                self.idle.append(connection)

    def close(self) -> None:
        self.leave_parent()
        with self.lock:
            self.is_closed = True
            self.idle = []


def reports_of(connection: _native.Connection) -> list[ServerReport]:
    return [ServerReport(*fields) for fields in connection.reports()]


def added(total: ServerReport, before: ServerReport, after: ServerReport) -> ServerReport:
    """With what happened on one connection meanwhile."""
    return replace(
        after,
        has_lied=total.has_lied or after.has_lied,
        bytes_sent=total.bytes_sent + after.bytes_sent - before.bytes_sent,
        bytes_received=total.bytes_received + after.bytes_received - before.bytes_received,
    )
