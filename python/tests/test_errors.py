"""Each fault has its own exception, in Python's terms, and no secret is shown."""

import threading
from pathlib import Path

import numpy as np
import pytest

import privmul


@pytest.mark.parametrize(
    ("matrix", "error", "words"),
    [
        ([[1, 2, 3]], privmul.ShapeError, "it has 3 columns, and the picked matrix has 2 rows"),
        ([[1, 2], [3]], privmul.ShapeError, "all of one length"),
        (np.zeros((0, 2)), privmul.ShapeError, "not empty"),
        (np.zeros((1, 2, 2)), privmul.ShapeError, r"shape \(1, 2, 2\)"),
        ([[1, np.nan]], privmul.NotFiniteError, r"entry at \[0, 1\]"),
        ([[None, 1]], privmul.NotFiniteError, r"entry at \[0, 0\]"),
        (np.ma.masked_equal([[1, 2]], 2), privmul.NotFiniteError, "masked"),
        (list(np.ma.masked_equal([[1, 2]], 2)), privmul.NotFiniteError, "masked"),
        ([np.datetime64("2020-01-01"), 1.5], privmul.InputError, "no number"),
        (np.array([1, np.complex64(1j)], object), privmul.InputError, "no number"),
        (np.array([1, np.timedelta64(1, "s")], object), privmul.InputError, "no number"),
        ([1, 2**100], privmul.InputError, r"at \[0, 1\]"),
        ([["1", "2"]], privmul.InputError, "pass real numbers"),
        ([[1j, 2]], privmul.InputError, "complex128"),
        ([[10**400, 1]], privmul.NotFiniteError, "too large"),
        ([[2**60, 1]], privmul.InputError, 'precision="double"'),
    ],
)
def test_a_bad_matrix_is_refused(models, matrix, error, words):
    with pytest.raises(error, match=words) as caught:
        privmul.query(models, matrix, "first")
    assert type(caught.value) is error and "--" not in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"documents": [{"id": 7}, {"id": "7"}], "id_field": "id"}, privmul.DocumentError, "document 1: its id"),
        ({"documents": [{}, {"x": np.nan}]}, privmul.DocumentError, "document 1 is not JSON"),
        ({"documents": ["a", "b"]}, privmul.DocumentError, "records"),
        ({"documents": [{"x": 1}, {"x": "a"}], "filter_fields": "x"}, privmul.DocumentError, "one type"),
        ({"documents": [{}]}, privmul.ShapeError, "one for each vector"),
        ({"ids": [1.5, 2]}, privmul.InputError, "float"),
        ({"metric": "euclid"}, privmul.InputError, '"l2"'),
        ({"n": -1}, privmul.InputError, "n is -1"),
        ({"k": 4}, privmul.InputError, "change n, k"),
    ],
)
def test_a_bad_index_is_refused_and_leaves_nothing(arguments, error, words):
    with pytest.raises(error, match=words):
        privmul.index(np.eye(2), "idx", **{"n": 3, "k": 1} | arguments)
    assert not list(Path().glob("idx/*"))


def test_picks_files_and_bytes_have_their_own_errors(models):
    for pick in ("third", 2, -1, 1.0, np.array(1.5)):
        with pytest.raises(privmul.PickError):
            privmul.query(models, [1, 2], pick)
    with pytest.raises(privmul.FileError, match="force=True"):
        privmul.store({"a": [1]}, "lib", n=3, k=1)
    with pytest.raises(privmul.FileError, match="nowhere"):
        privmul.serve("nowhere")
    with pytest.raises(privmul.TooFewServersError, match="collude=1"):
        privmul.query(models, [1, 2], 0, collude=4)
    ticket, queries = privmul.query(models, [1, 2], 0)
    with pytest.raises(privmul.FormatError, match="the ticket"):
        privmul.decode(queries[0], [ticket])
    with pytest.raises(privmul.FormatError, match="the shard"):
        privmul.serve_compute(models.shards[0][:-9], queries[0])


def test_decode_survives_what_it_can_and_tells_the_rest_apart(models, lie):
    ticket, queries = privmul.query(models, [[5, -7]], "second")
    honest = list(map(privmul.serve_compute, models.shards, queries))
    assert privmul.decode(ticket, [None, *honest[1:]]).tolist() == [[10, -26]]
    with pytest.warns(privmul.ServerWarning, match="server 1 lied"):
        assert privmul.decode(ticket, [lie(honest[0]), *honest[1:]]).tolist() == [[10, -26]]
    with pytest.raises(privmul.LieDetectedError, match="hidden check"):
        privmul.decode(ticket, [lie(honest[0]), *honest[1:3]])
    with pytest.raises(privmul.TooFewServersError, match=r"responses\[0\] is passed over"):
        privmul.decode(ticket, [b"junk", *honest[1:3]])


def test_the_client_tells_who_lied(models, serve, proxy, lie):
    urls = serve(models)
    urls[1] = proxy(urls[1], lambda _, response: lie(response))
    with privmul.connect(urls, liars=1, wait_all=True) as client:
        with pytest.warns(privmul.ServerWarning, match="server 2 lied"):
            assert client.multiply([5, -7], "second").tolist() == [10, -26]
        assert client.liars == [2] and client.failed == []
    with privmul.connect(urls[:3]) as client, pytest.raises(privmul.LieDetectedError):
        client.multiply([5, -7], "second")


def test_the_client_tells_who_failed(models, cleanup):
    servers = [cleanup.enter_context(privmul.serve(path)) for path in models.paths]
    with privmul.connect([server.url for server in servers], wait_all=True, timeout=0.5) as client:
        servers[2].close()
        with pytest.warns(privmul.ServerWarning, match="server 3 failed"):
            assert client.multiply([5, -7], 1).tolist() == [10, -26]
        assert client.failed == [3]
        servers[0].close()
        with pytest.raises(privmul.TooFewServersError, match="server 1: .*\n  server 3: "):
            client.multiply([5, -7], 1)


def test_a_silent_server_runs_into_the_timeout(models, serve, proxy, cleanup):
    released = threading.Event()
    urls = serve(models)[:3]
    urls[0] = proxy(urls[0], lambda *_: released.wait() and b"")
    cleanup.callback(released.set)
    with privmul.connect(urls, timeout=0.3) as client, pytest.raises(privmul.TooFewServersError, match="timed out"):
        client.multiply([1, 1], "first")


def test_no_repr_or_error_shows_a_secret(indexed, serve, vectors):
    urls = [url.replace("//", "//user:hunter2@") for url in serve(indexed)]
    with pytest.warns(privmul.PrivacyWarning, match="share a host"):
        client = privmul.connect(urls)
    hit = client.search(vectors[123], top=1)[0]
    assert hit.id == "d123" and repr(hit) == "<privmul.Hit>"
    assert "hunter2" not in repr([client, client.servers, client.library, vars(client._pool)])
    assert repr(privmul.query(privmul.store({"a": [1]}, n=3, k=1), [1], 0)) == "<privmul.Queries for 3 servers>"
    for mistake in (["http://user:hunter2@a.example"], {urls[0]: 1}):
        with pytest.raises(privmul.InputError) as caught:
            privmul.connect(mistake)
        assert "hunter2" not in str(caught.value)
