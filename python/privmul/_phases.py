"""The phases after `store`, on the bytes of the command's files."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

from . import _arguments, _native, _tables
from ._arguments import Pick, Protection, data, several
from ._keys import KeySource, optional_key
from ._library import LibrarySource, manifest_of
from ._tables import Matrix

Strategy: TypeAlias = Literal["compact", "wide", "lean"]


class Queries(NamedTuple):
    """What `query` makes. All of it is secret."""

    ticket: bytes
    """Keep it for `decode`."""
    queries: list[bytes]
    """One for each server, in their order. Send each its own and no other."""

    def __repr__(self) -> str:
        return f"<privmul.Queries for {len(self.queries)} servers>"


def query(
    library: LibrarySource,
    matrix: Matrix | None,
    pick: Pick | Iterable[Pick],
    *,
    key: KeySource | None = None,
    by_position: bool = False,
    collude: int = 1,
    liars: int = 0,
    stragglers: int = 0,
    check: bool = True,
    strategy: Strategy | None = None,
) -> Queries:
    """Masks a matrix and a pick into one query for each server. With None for the matrix, it fetches the pick.

    `library` is a `Library`, its folder, or the bytes of its manifest. The other arguments are as for `connect`
    and `Client.multiply`.
    """
    protection = Protection(collude, liars, stragglers, check, strategy)
    table = None if matrix is None else _tables.table(_tables.as_row("the matrix", matrix))
    picks = _arguments.picks(pick)
    manifest = manifest_of(library, optional_key(key))
    return Queries(*_native.query(manifest, table, picks, bool(by_position), protection))


def serve_compute(shard: bytes | Iterable[bytes], query: bytes) -> bytes:
    """One server's response to its query, from its shard, or from its shards of two libraries.

    It sets no limit on a query's size or work. For strangers' queries, use `serve`.
    """
    return _native.serve_compute([data("a shard", one) for one in several(shard)], data("the query", query))


def decode(ticket: bytes, responses: Iterable[bytes | None], *, key: KeySource | None = None) -> Any:
    """The product, as an array, from enough of the responses in any order. None stands for one that never came.

    For a fetch it gives the matrix or the bytes, or a list of them for several picks. It warns of each response
    that it passes over, and of each liar that it corrects. A secret library needs its `key`.

    Raises:
        TooFewServersError: If too few responses are usable.
        LieDetectedError: If they disagree, or fail the hidden check, and are too few to correct that.
    """
    given = [None if one is None else data("a response", one) for one in several(responses)]
    results = [_tables.result(item) for item in _native.decode(data("the ticket", ticket), given, optional_key(key))]
    return results[0] if len(results) == 1 else results
