"""Secret libraries."""

import pickle
from pathlib import Path

import pytest

import privmul


def test_a_secret_index_gives_the_public_ones_hits(serve, vectors, documents, command):
    # A short name would now and then occur by chance in the base64 of the seal.
    documents = [{**document, "publication": document["year"]} for document in documents]
    arguments = {"n": 3, "k": 1, "documents": documents, "id_field": "id", "filter_fields": ["publication"]}
    privmul.index(vectors, "idx", **arguments)
    privmul.index(vectors, "secret", key=privmul.generate_key("key"), **arguments)
    secret = privmul.update("secret", "next", remove=["d299"], key="key")
    public = privmul.update("idx", "public", remove=["d299"])
    assert b"publication" in public.manifest and b"publication" in public.shards[0]
    assert secret.is_secret and b"publication" not in secret.manifest + secret.shards[0]
    with privmul.connect(serve(secret), key=Path("key").read_bytes()) as ours, privmul.connect(serve(public)) as theirs:
        where = "publication>2010"
        assert ours.search(vectors[:3], where=where) == theirs.search(vectors[:3], where=where)
        assert ours.get(["d1", "d299"]) == [documents[1], None]
    assert b"text 1" in command("search", "--library", "next", "--key", "key", "--id", "d1")


def test_the_phases_take_the_commands_key(command):
    command("generate", "key", "-o", "key")
    library = privmul.store({"weights": [[2, -1], [0, 3]]}, n=3, k=1, key="key")
    ticket, queries = privmul.query(library.manifest, [[5, -7]], "weights", key="key")
    responses = list(map(privmul.serve_compute, library.shards, queries))
    assert privmul.decode(ticket, responses, key="key").tolist() == [[10, -26]]
    with pytest.raises(privmul.SecretKeyError, match="pass its key"):
        privmul.decode(ticket, responses)


def test_a_key_that_does_not_suit_is_refused_and_none_is_shown(models, serve):
    key = privmul.generate_key("key")
    urls = serve(privmul.store({"a": [1]}, "secret", n=3, k=1, key=key))
    cases = [
        (urls, {}, "no key was given"),
        (urls, {"key": privmul.generate_key("other")}, "not that of this library"),
        (serve(models), {"key": key}, "not sealed"),
        (urls, {"key": key, "library": models}, "not sealed"),
        (urls, {"key": Path("key").read_text()}, "as bytes$"),
    ]
    for where, arguments, words in cases:
        with pytest.raises(privmul.SecretKeyError, match=words):
            privmul.connect(where, **arguments)
    with pytest.raises(privmul.FileError, match="never replaces"):
        privmul.generate_key("key")
    with pytest.raises(TypeError):
        pickle.dumps(key)
    assert repr(key) == "<privmul.Key>" and Path("key").stat().st_mode & 0o777 == 0o600


def test_a_key_is_never_replaced_or_published_and_a_careless_place_is_warned_of():
    Path("out").mkdir()
    key = privmul.generate_key("out/server-9.shard")
    with pytest.warns(privmul.PrivacyWarning, match="lies in out"), pytest.raises(privmul.FileError, match="is a key"):
        privmul.store({"a": [1]}, "out", n=3, k=1, key=key, force=True)
    with pytest.raises(privmul.SecretKeyError, match="show it to everyone"):
        privmul.store({"a": Path("out/server-9.shard").read_bytes()}, n=2, k=1)
    Path("out/server-9.shard").chmod(0o644)
    with pytest.warns(privmul.PrivacyWarning, match="chmod 600"):
        privmul.Key("out/server-9.shard")
