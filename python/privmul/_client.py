"""Asking servers behind URLs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

from . import _arguments, _corpus, _native, _tables
from ._arguments import LARGEST_COUNT, MOST_SERVERS, Pick, Protection, count, optional_count, several, text
from ._hits import Hit, hit_of
from ._keys import KeySource, optional_key
from ._library import Library, LibrarySource, manifest_of
from ._phases import Strategy
from ._pool import Pool, ServerReport
from ._progress import Progress, showing
from ._tables import Matrix
from .errors import InputError, TruncatedError

__all__ = ["Client", "ServerReport", "connect"]

LONGEST_TIMEOUT: float = 1e9


@dataclass(repr=False)
class Settings:
    urls: dict[int, str]
    protection: Protection
    key: _native.Key | None
    library_id: str | None
    library_name: str | None
    is_pinned: bool
    timeout: float | None
    wait_all: bool
    allow_plain_http: bool


@dataclass(repr=False)
class Wanted:
    top: int
    probes: int
    max_bytes: int | None
    conditions: list[str]


class Client:
    """Open connections to a library's servers, from `connect`.

    Threads may share it, and their calls run side by side. A child of `fork` may use it too, and connects afresh.

    Each call raises `TooFewServersError` if too few servers answer, and `LieDetectedError` if one lies and the others
    cannot make up for it. Where they can, it gives a `ServerWarning`.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def search(
        self,
        vector: Matrix,
        top: int = 10,
        *,
        where: str | Iterable[str] | None = None,
        probes: int | Literal["all"] = 64,
        max_bytes: int | None = None,
        progress: Progress = False,
    ) -> Any:
        """The list of the `Hit`s that are nearest to a vector, best first. For a matrix, a list for each row.

        Servers see how many vectors are searched for, how many fields are tested, and what follows from `top`,
        `probes` and `max_bytes`. They see neither the vectors, the conditions nor the hits.

        Args:
            vector: It must come from the index's own model, `library.model`.
            top: The most hits for each vector.
            where: Conditions that must all hold: "FIELD=A", "FIELD=A,B", or with !=, <, <=, > or >=.
            probes: How many clusters are scored. More find more of the true hits, and download more.
            max_bytes: The bytes that are read of each hit. A longer one comes cut, as a `record`.
            progress: True for a line on standard error, or a function of a stage's name, its steps done, and all.
        """
        wanted = Wanted(
            top=count("top", top),
            probes=LARGEST_COUNT if isinstance(probes, str) and probes == "all" else count("probes", probes),
            max_bytes=optional_count("max_bytes", max_bytes, 0),
            conditions=[text("a condition", condition) for condition in conditions_in(where)],
        )
        numbers = _tables.as_row("the query", vector)
        with self._pool.connection() as connection, showing(progress) as on_progress:
            found = connection.search(_tables.table(numbers), wanted, on_progress)
        hits: list[list[Hit]] = [[hit_of(native) for native in of_row] for of_row in found]
        return hits[0] if numbers.was_vector else hits

    def get(
        self, ids: str | int | Iterable[str | int], *, max_bytes: int | None = None, progress: Progress = False
    ) -> Any:
        """The document with an id, or None. For a list of ids, a list of those.

        An index of records gives bytes, and one with neither gives `{"id": …}`. A hit and a miss look the same to a
        server.

        Raises:
            TruncatedError: If a document is longer than `max_bytes`. That is after the last round, so servers
                cannot tell, unless you then ask again.
        """
        is_single = _arguments.is_single(ids)
        wanted = [_corpus.id_text(one) for one in ([ids] if is_single else several(ids))]
        max_bytes = optional_count("max_bytes", max_bytes, 0)
        with self._pool.connection() as connection, showing(progress) as on_progress:
            found = connection.get(wanted, max_bytes, on_progress)
        documents = [None if native is None else content_of(at, hit_of(native)) for at, native in enumerate(found)]
        return documents[0] if is_single else documents

    def multiply(self, matrix: Matrix, pick: Pick | Iterable[Pick], *, by_position: bool = False) -> Any:
        """`matrix` times the picked matrix of the library. Servers see only how many rows and picks there are.

        It gives an array, or a frame for a frame. Products of integers are exact. Those of several picks are side
        by side.

        Args:
            matrix: Where it is a frame and the pick has row labels, its columns are matched to those by name.
                Other columns are then left out, whatever they hold, and an intercept gets ones.
            pick: A matrix's name or its index from 0, or several.
            by_position: Whether to match the columns by position even so.
        """
        numbers = _tables.as_row("the matrix", matrix)
        with self._pool.connection() as connection:
            (product,) = connection.ask(_tables.table(numbers), _arguments.picks(pick), bool(by_position))
        return _tables.product_like(matrix, numbers.was_vector, product)

    def fetch(self, pick: Pick | Iterable[Pick]) -> Any:
        """The picked record's bytes, or the picked matrix. For a list of picks, a list of those."""
        with self._pool.connection() as connection:
            items = [_tables.result(item) for item in connection.ask(None, _arguments.picks(pick), False)]
        return items[0] if _arguments.is_single(pick) else items

    @property
    def library(self) -> Library:
        """The version that it asks. Unless that was pinned, it follows the servers once they drop it."""
        return self._pool.library

    @property
    def servers(self) -> list[ServerReport]:
        """What it knows of each server. One that was slower than the others need not have been heard."""
        return list(self._pool.reports)

    @property
    def failed(self) -> list[int]:
        """The numbers of the servers that have failed, and not answered since."""
        return [report.number for report in self.servers if report.failure is not None]

    @property
    def liars(self) -> list[int]:
        """The numbers of the servers that have been caught lying."""
        return [report.number for report in self.servers if report.has_lied]

    @property
    def bytes_sent(self) -> int:
        """Those of all its queries, to all servers."""
        return sum(report.bytes_sent for report in self.servers)

    @property
    def bytes_received(self) -> int:
        """Those of all their responses."""
        return sum(report.bytes_received for report in self.servers)

    def close(self) -> None:
        """Closes the connections, each once any call on it has ended."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<privmul.Client of {len(self.servers)} servers, library {self.library.id}>"


def conditions_in(where: Any) -> list[Any]:
    if isinstance(where, Mapping):
        raise InputError('where is a dict; pass conditions such as ["year>=2020", "kind=note"]')
    return several(where)


def content_of(at: int, hit: Hit) -> dict[str, Any] | bytes:
    if hit.truncated:
        raise TruncatedError(f"the document of ids[{at}] is longer than was read of it; pass a larger max_bytes")
    if hit.document is not None:
        return hit.document
    return {"id": hit.id} if hit.record is None else hit.record


def seconds(timeout: Any) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, Real) and not math.isnan(timeout) and float(timeout) > 0:
        return min(float(timeout), LONGEST_TIMEOUT)
    raise InputError("timeout is no number of seconds above 0; pass one, or None")


def connect(
    urls: Iterable[str] | Mapping[int, str],
    *,
    collude: int = 1,
    liars: int = 0,
    stragglers: int = 0,
    library: LibrarySource | None = None,
    library_id: str | None = None,
    library_name: str | None = None,
    key: KeySource | None = None,
    timeout: float | None = None,
    check: bool = True,
    strategy: Strategy | None = None,
    wait_all: bool = False,
    allow_plain_http: bool = False,
) -> Client:
    """Connects to a library's servers.

    Unless `library` or `library_id` pins a version, the servers are asked for theirs. One counts only if more of them
    list it than may collude or lie.

    Args:
        urls: In the order of the servers' shards, or by their numbers from 1. A URL may have `user:password@`.
        collude: How many servers may pool what they see, and still learn nothing.
        liars: How many lying servers to survive. Each takes one more server, or two beyond `collude`.
        stragglers: How many slow or dead servers to survive. Each takes one more.
        library: A `Library`, its folder, or the bytes of its manifest.
        library_id: The id of the one version to get from the servers.
        library_name: Where they offer several libraries, the name of the folder that has the right one.
        key: The `Key` of a secret library, or its file. With one, a library that is not secret is refused.
        timeout: The seconds that one round may take. Without it, a server that stays silent is still given up.
        check: Whether to add the hidden check, which catches as many liars as `collude`.
        strategy: How the servers are asked. A product's default is "compact"; a search takes the cheapest.
        wait_all: Whether each round hears every server, so that all who fail or lie are named.
        allow_plain_http: Whether `http://` may leave this machine. Whoever reads the links then sees every share.
    """
    if sum(argument is not None for argument in (library, library_id, library_name)) > 1:
        raise InputError("library, library_id and library_name each choose the library; pass only one")
    numbered = urls.items() if isinstance(urls, Mapping) else enumerate(several(urls), 1)
    settings = Settings(
        urls={count("a server's number", number, 1, MOST_SERVERS): text("a URL", url) for number, url in numbered},
        protection=Protection(collude, liars, stragglers, check, strategy),
        key=optional_key(key),
        library_id=_arguments.optional_text("library_id", library_id),
        library_name=_arguments.optional_text("library_name", library_name),
        is_pinned=library is not None,
        timeout=seconds(timeout),
        wait_all=bool(wait_all),
        allow_plain_http=bool(allow_plain_http),
    )
    return Client(Pool(settings, None if library is None else manifest_of(library, settings.key)))
