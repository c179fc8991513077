"""What the package writes opens in the command, and the reverse."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import privmul


def test_both_write_the_same_bytes(command, vectors, documents, indexed):
    np.save("vectors.npy", vectors)
    Path("d.jsonl").write_text("".join(json.dumps(document) + "\n" for document in documents))
    flags = ["-n", 3, "-k", 1]
    command(
        "index",
        "vectors.npy",
        "--documents",
        "d.jsonl",
        "--id-field",
        "id",
        "--filter-field",
        "year",
        *flags,
        "-o",
        "i",
    )
    command("store", "vectors.npy", *flags, "-o", "s")
    assert Path("i/server-2.shard").read_bytes() == indexed.shards[1]
    assert Path("s/server-2.shard").read_bytes() == privmul.store({"vectors": vectors}, n=3, k=1).shards[1]
    assert Path("i/library.json").read_bytes() == indexed.manifest


def test_each_phase_can_be_either(command, models):
    ticket, queries = privmul.query("lib", [[5, -7]], "second")
    Path("t").write_bytes(ticket)
    responses = command("serve-compute", "lib", stdin=b"".join(queries))
    assert command("decode", "--ticket", "t", stdin=responses) == b"10,-26\n"

    command("query", "--library", "lib", "--pick", "first", "--fetch", "--check", "--ticket", "t2", "-o", "q")
    queries = [path.read_bytes() for path in sorted(Path("q").iterdir())]
    responses = map(privmul.serve_compute, models.shards, queries)
    assert privmul.decode(Path("t2").read_bytes(), responses).tolist() == [[1, 2], [3, 4]]


def test_the_clinic_gets_the_commands_scores(command, root, cleanup):
    clinic = root / "testdata/clinic"
    command("store", clinic / "models", "-n", 8, "-k", 2, "-o", "lib")
    urls = [cleanup.enter_context(privmul.serve(f"lib/server-{number}.shard")).url for number in range(1, 9)]
    flags = [word for url in urls for word in ("--server", url)]
    command("run", *flags, "--pick", "logistic", "--matrix", clinic / "patients.csv", "-o", "scores.csv")
    patients = pd.read_csv(clinic / "patients.csv", index_col=0)
    with privmul.connect(urls) as client:
        scores = client.multiply(patients[patients.columns[::-1]], "logistic")
    pd.testing.assert_frame_equal(scores, pd.read_csv("scores.csv", index_col=0), rtol=1e-9)
