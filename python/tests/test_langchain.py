import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_tests.integration_tests import RetrieversIntegrationTests

import privmul
from privmul.langchain import PrivmulRetriever, PrivmulVectorStore

EMBEDDING = DeterministicFakeEmbedding(size=16)


@pytest.fixture
def client(serve, documents):
    vectors = EMBEDDING.embed_documents([document["text"] for document in documents])
    published = privmul.index(vectors, "idx", n=3, k=1, documents=documents, id_field="id", filter_fields=["year"])
    with privmul.connect(serve(published)) as client:
        yield client


class TestStandardRetriever(RetrieversIntegrationTests):
    @pytest.fixture(autouse=True)
    def connected(self, client):
        self.client = client

    @property
    def retriever_constructor(self):
        return PrivmulRetriever

    @property
    def retriever_constructor_params(self):
        return {"client": self.client, "embedding": EMBEDDING, "k": 2}

    @property
    def retriever_query_example(self):
        return "text 7"


def test_the_store_searches_filters_and_looks_up(client):
    store = PrivmulVectorStore(client, EMBEDDING)
    ((document, score),) = store.similarity_search_with_relevance_scores("text 7", k=1)
    assert (document.id, document.page_content, document.metadata) == ("d7", "text 7", {"id": "d7", "year": 2007})
    assert score == pytest.approx(1, abs=0.02)
    found = store.as_retriever(search_kwargs={"k": 3, "filter": "year=2001"}).invoke("text 7")
    assert [document.metadata["year"] for document in found] == [2001] * 3
    assert [document.id for document in store.get_by_ids(["d2", "none", "d1"])] == ["d2", "d1"]
    assert store.similarity_search("text 7", k=1, max_bytes=4)[0].metadata == {"truncated": True}


def test_the_store_is_read_only(client):
    store = PrivmulVectorStore(client, EMBEDDING)
    for change in (lambda: store.add_texts(["a"]), lambda: store.add_documents([]), lambda: store.delete(["d1"])):
        with pytest.raises(privmul.Error, match="read-only"):
            change()
