"""A server in this process."""

import os
import time
from dataclasses import dataclass
from typing import Self

from . import _arguments, _native
from ._arguments import PathLike, optional_count
from .errors import InputError, InputWarning, _warn

LARGEST_LIMIT: int = 2**63 - 1
POLL_SECONDS: float = 0.01


@dataclass
class Limits:
    max_queue: int | None
    max_connections: int | None
    max_memory: int | None
    max_query_bytes: int | None
    max_response_bytes: int | None
    max_work: int | None


class Server:
    """A running server, from `serve`. It runs until it is closed, or the process ends."""

    url: str
    """Where it listens, as in `http://127.0.0.1:8080`."""

    def __init__(self, listener: _native.Listener) -> None:
        self._listener = listener
        self._process = os.getpid()
        self.url = listener.url

    def wait(self) -> None:
        """Returns once the server has ended, as when another thread closes it. Ctrl-C ends the waiting.

        Meanwhile it warns of files that cannot be served from.
        """
        # A child of `fork` has none of the server's threads.
        while self._process == os.getpid():
            has_ended = self._listener.has_ended()
            for problem in self._listener.take_problems():
                _warn(InputWarning, problem)
            if has_ended:
                return
            time.sleep(POLL_SECONDS)

    def close(self) -> None:
        """Takes no further query, and returns once those that it has accepted are answered."""
        if self._process == os.getpid():
            self._listener.stop()
        self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<privmul.Server at {self.url}>"


def serve(
    *shards: PathLike,
    listen: str = "127.0.0.1:0",
    max_queue: int | None = None,
    max_connections: int | None = None,
    max_memory: int | None = None,
    max_query_bytes: int | None = None,
    max_response_bytes: int | None = None,
    max_work: int | None = None,
) -> Server:
    """Answers queries over plain HTTP, on threads of this process, as `privmul serve-compute --listen` does.

    Whoever runs more of a library's servers than `collude` sees what they are asked.

    Args:
        shards: One server's shards, or folders of them. A new version is rolled out by renaming it into such a folder.
        listen: The address. Port 0 takes a free one.
        max_queue: The requests that may wait; by default 256.
        max_connections: The connections that may be open; by default 1024.
        max_memory: The bytes that all queries and responses together may take; by default 1 GiB.
        max_query_bytes: The bytes in one query; by default 64 MiB.
        max_response_bytes: The bytes in one response; by default 64 MiB.
        max_work: The multiply-adds for one query; by default 10**11.
    """
    if not shards:
        raise InputError("no shard is passed; pass the path of one, or of a folder")
    limits = Limits(
        max_queue=optional_count("max_queue", max_queue, 0, 2**20),
        max_connections=optional_count("max_connections", max_connections, 1, 2**20),
        max_memory=optional_count("max_memory", max_memory, 1, LARGEST_LIMIT),
        max_query_bytes=optional_count("max_query_bytes", max_query_bytes, 1, LARGEST_LIMIT),
        max_response_bytes=optional_count("max_response_bytes", max_response_bytes, 1, LARGEST_LIMIT),
        max_work=optional_count("max_work", max_work, 1, LARGEST_LIMIT),
    )
    # The program may change its working folder later.
    paths = [_arguments.path("a shard", shard).absolute() for shard in shards]
    return Server(_native.Listener(paths, _arguments.text("listen", listen), limits))
