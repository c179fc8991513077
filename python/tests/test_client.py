"""Searching, looking up, multiplying and fetching, and following a new version."""

import os
import shutil

import numpy as np
import pytest

import privmul


def test_a_search_finds_what_numpy_finds(indexed, serve, vectors, documents):
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    with privmul.connect(serve(indexed)) as client:
        for row, hits in enumerate(client.search(vectors[:5], top=3, probes="all")):
            cosines = directions @ directions[row]
            assert hits[0].index == row and hits[0].document == documents[row] and hits[0].record is None
            assert np.allclose([hit.score for hit in hits], np.sort(cosines)[::-1][:3], atol=0.02)
        recent = client.search(vectors[0], where=["year>=2020", "year!=2022"])
        assert len(recent) == 10 and {hit.document["year"] for hit in recent} <= {2020, 2021, 2023, 2024}
        assert (client.library.width, client.library.filter_fields) == (16, ["year"])


def test_a_hit_a_miss_and_a_cut_document_move_the_same_bytes(indexed, serve, documents):
    with privmul.connect(serve(indexed)) as client:
        assert client.get(["d7", "nothing"]) == [documents[7], None]
        start = client.bytes_sent, client.bytes_received
        assert client.get("nothing", max_bytes=5) is None
        middle = client.bytes_sent, client.bytes_received
        with pytest.raises(privmul.TruncatedError, match="max_bytes"):
            client.get("d7", max_bytes=5)
        end = client.bytes_sent, client.bytes_received
        assert np.array_equal(np.subtract(middle, start), np.subtract(end, middle)) and middle > start


def test_records_and_a_key_value_store(serve):
    with privmul.connect(serve(privmul.index(np.eye(2), "a", n=2, k=1, records=["é", b"\xff"], ids=[7, 8]))) as client:
        assert client.get([7, "8", "007"]) == ["é".encode(), b"\xff", None]
        assert client.search([0, 1], top=1, max_bytes=0)[0].truncated
    store = privmul.index(None, "b", n=3, k=1, documents=[{"id": "x", "value": np.int32(5)}], id_field="id")
    with privmul.connect(serve(store)) as client:
        assert client.get("x") == {"id": "x", "value": 5}


def test_products_and_fetches(models, serve):
    with privmul.connect(serve(models), library="lib") as client:
        assert client.multiply([[5, -7]], ["second", 0]).tolist() == [[10, -26, -16, -18]]
        assert client.fetch("first").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(privmul.InputError, match="closed"):
        client.fetch("first")
    files = privmul.store({"manual.pdf": b"%PDF", "empty": b""}, "files", n=2, k=1)
    with privmul.connect(dict(enumerate(serve(files), 1)), library_id=files.id) as client:
        assert client.fetch("manual.pdf") == b"%PDF" and client.fetch(["empty"]) == [b""]


def test_a_library_is_updated(models, serve):
    os.remove(models.paths[0])
    new = privmul.update("lib", "lib2", add={"third": [1, 1]}, replace={"second": np.eye(2)}, remove=["first"], n=5)
    assert (new.names, new.n) == (["second", "third"], 5)
    with privmul.connect(serve(new)) as client:
        assert client.multiply([5, -7], ["second", "third"]).tolist() == [5, -7, -2]


def roll_out(published):
    for number, path in enumerate(published.paths, 1):
        os.makedirs(f"host{number}", exist_ok=True)
        shutil.copy(path, "next")
        os.rename("next", f"host{number}/{path.name}")


def test_a_client_follows_an_update_unless_it_is_pinned_or_the_model_changes(indexed, vectors, cleanup):
    roll_out(indexed)
    urls = [cleanup.enter_context(privmul.serve(f"host{number}")).url for number in (1, 2, 3)]
    client, pinned = privmul.connect(urls), privmul.connect(urls, library=indexed)
    changed = {"id": "d1", "year": 1999, "vector": vectors[1]}
    new = privmul.update("idx", "idx2", add=[{"id": "new", "vector": -vectors[0]}], replace=[changed], remove=["d0"])
    roll_out(new)
    assert client.search(-vectors[0], top=1)[0].id == "new" and client.library.id == new.id
    assert client.get(["d0", "d1"]) == [None, {"id": "d1", "year": 1999}]
    with pytest.raises(privmul.TooFewServersError, match="out of date"):
        pinned.get("d1")
    roll_out(privmul.index(vectors, "idx3", n=3, k=1, ids=range(300), model="other"))
    with pytest.raises(privmul.InputError, match="model has changed"):
        client.get("d1")
