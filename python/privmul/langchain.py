"""A private index as a LangChain retriever and read-only vector store. It needs `pip install 'privmul[langchain]'`.

The `Embeddings` object sees every query in the clear, and so does a hosted service behind it. So do a hosted language
model that is given the hits, and a tracer such as LangSmith. For a private search, embed on this machine.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NoReturn, Self

from ._client import Client
from ._hits import Hit
from .errors import InputError

try:
    from langchain_core.callbacks import AsyncCallbackManagerForRetrieverRun, CallbackManagerForRetrieverRun
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.retrievers import BaseRetriever
    from langchain_core.runnables.config import run_in_executor
    from langchain_core.vectorstores import VectorStore
    from pydantic import ConfigDict, Field
except ImportError:
    raise ImportError("privmul.langchain needs LangChain; run pip install 'privmul[langchain]'") from None

__all__ = ["PrivmulRetriever", "PrivmulVectorStore", "ReadOnlyError"]

Conditions = str | Iterable[str] | None
READ_ONLY: str = "the vector store is read-only; make the index with privmul.index or privmul.update"


class ReadOnlyError(InputError, NotImplementedError):
    """Only its publisher changes an index."""


class PrivmulVectorStore(VectorStore):
    """Searches an index through a `privmul.Client`.

    Args:
        client: From `privmul.connect`.
        embedding: The model that made the index's vectors. A hosted one sees every query.
        text_field: The field of a document that becomes `page_content`. The others become `metadata`.
    """

    def __init__(self, client: Client, embedding: Embeddings, text_field: str = "text") -> None:
        self.client = client
        self.embedding = embedding
        self.text_field = text_field

    @property
    def embeddings(self) -> Embeddings:
        return self.embedding

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        """The nearest `k` documents. `options` are `where`, `probes` and `max_bytes`, as for `Client.search`."""
        return self.similarity_search_by_vector(self.embedding.embed_query(query), k, **options)

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **options: Any) -> list[Document]:
        return [document for document, _ in self._search(embedding, k, **options)]

    def similarity_search_with_score(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        """Each score is by the index's metric: with "l2" it is the distance."""
        return self._search(self.embedding.embed_query(query), k, **options)

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """Looks documents up privately. Those that are not there are left out."""
        found = zip(ids, self.client.get(list(ids)), strict=True)
        return [self._document(id_, content) for id_, content in found if content is not None]

    def _search(
        self,
        vector: list[float],
        k: int,
        where: Conditions = None,
        filter: Conditions = None,
        probes: int | Literal["all"] = 64,
        max_bytes: int | None = None,
    ) -> list[tuple[Document, float]]:
        """`filter` is LangChain's usual name for `where`."""
        if where is not None and filter is not None:
            raise InputError("where and filter are both passed; pass only one")
        conditions = filter if where is None else where
        hits: list[Hit] = self.client.search(vector, k, where=conditions, probes=probes, max_bytes=max_bytes)
        return [(self._document_of(hit), hit.score) for hit in hits]

    def _document_of(self, hit: Hit) -> Document:
        document = self._document(hit.id, (hit.record or b"") if hit.document is None else hit.document)
        if hit.truncated:
            document.metadata["truncated"] = True
        return document

    def _document(self, id_: str | None, content: dict[str, Any] | bytes) -> Document:
        if isinstance(content, bytes):
            return Document(id=id_, page_content=content.decode(errors="replace"))
        metadata = dict(content)
        text = metadata.pop(self.text_field, None)
        return Document(id=id_, page_content="" if text is None else str(text), metadata=metadata)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From a score to a relevance between 0 and 1."""
        if self.client.library.metric == "l2":
            return lambda distance: 1 / (1 + distance)
        return lambda score: min(max(score, 0.0), 1.0)

    def add_texts(self, *_: Any, **__: Any) -> NoReturn:
        raise ReadOnlyError(READ_ONLY)

    def delete(self, *_: Any, **__: Any) -> NoReturn:
        raise ReadOnlyError(READ_ONLY)

    @classmethod
    def from_texts(cls, *_: Any, **__: Any) -> Self:
        raise ReadOnlyError(READ_ONLY)


class PrivmulRetriever(BaseRetriever):
    """Retrieves the nearest documents through a `privmul.Client`. `invoke` may pass another `k` or `where`."""

    # An error must not show a condition.
    model_config = ConfigDict(hide_input_in_errors=True)

    client: Client = Field(repr=False)
    embedding: Embeddings = Field(repr=False)
    """The model that made the index's vectors. A hosted one sees every query."""
    k: int = 4
    where: str | list[str] | None = Field(default=None, repr=False)
    probes: int | Literal["all"] = 64
    max_bytes: int | None = None
    text_field: str = "text"

    def _retrieve(self, query: str, overrides: dict[str, Any]) -> list[Document]:
        options: dict[str, Any] = {"k": self.k, "where": self.where, "probes": self.probes, "max_bytes": self.max_bytes}
        options |= overrides
        # LangChain passes its own switch on.
        options.pop("verbose", None)
        return PrivmulVectorStore(self.client, self.embedding, self.text_field).similarity_search(query, **options)

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun, **overrides: Any
    ) -> list[Document]:
        return self._retrieve(query, overrides)

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: AsyncCallbackManagerForRetrieverRun, **overrides: Any
    ) -> list[Document]:
        return await run_in_executor(None, self._retrieve, query, overrides)
