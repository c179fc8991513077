"""Private search of WordNet beside Faiss, which hides nothing. It needs Debian's wordnet-base."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import faiss
import numpy as np
from corpus import wordnet
from harness import Work, call, duration, header, medians, remove, row, sh, size_of

TOP: int = 10


def search(flags: str) -> tuple[list[set[int]], dict]:
    lines = sh(f"privmul search --library idx --top {TOP} --report report.json {flags}").splitlines()
    return [{hit["row"] - 1 for hit in json.loads(line)["hits"]} for line in lines], json.loads(Path("report.json").read_text())


def recall(probes: str, exact: np.ndarray) -> float:
    found, _ = search(f"--matrix queries.npy --probes {probes}")
    return statistics.mean(len(ours & set(theirs)) / TOP for ours, theirs in zip(found, exact.tolist(), strict=True))


def traffic(probes: str) -> int:
    """All the bytes of one search. Server 1's side of it is kept in the files `asked` and `answered`."""
    Path("servers").write_text("1 tee asked | privmul serve-compute idx/server-1.shard\n" + "".join(f"{i} privmul serve-compute idx/server-{i}.shard\n" for i in (2, 3)))
    _, report = search(f"--matrix one.npy --probes {probes} --servers servers")
    sh("privmul serve-compute idx/server-1.shard < asked > answered")
    return report["bytes_sent"] + report["bytes_received"]


@contextmanager
def replay() -> Iterator[Work]:
    """Both rounds of that search again, to a server that stays open and has one thread."""
    asked, answered = Path("asked").read_bytes(), Path("answered").read_bytes()
    serving = ["privmul", "--threads", "1", "serve-compute", "idx/server-1.shard"]
    with subprocess.Popen(serving, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def ask() -> None:
            assert server.stdin and server.stdout
            server.stdin.write(asked)
            server.stdin.flush()
            if server.stdout.read(len(answered)) != answered:
                raise RuntimeError("the responses are wrong")

        ask()
        yield call(ask)


def measure(name: str, vectors: np.ndarray, records: list[str], queries: np.ndarray, choices: tuple[str, ...]) -> list[object]:
    """Prints a row for each number of probes, and gives one of the index's own figures."""
    np.save("vectors.npy", vectors)
    np.save("queries.npy", queries)
    np.save("one.npy", queries[:1])
    Path("records.txt").write_text("".join(f"{record}\n" for record in records))
    started = time.perf_counter()
    sh("ulimit -d 262144; privmul index vectors.npy --records records.txt -n 3 -k 1 -o idx --force")
    building, flat = time.perf_counter() - started, faiss.IndexFlatIP(vectors.shape[1])
    flat.add(vectors)
    exact = flat.search(queries, TOP)[1]
    for probes in choices:
        share, size = recall(probes, exact), traffic(probes)
        with replay() as ours:
            seconds, peer = medians(ours, call(lambda: flat.search(queries[:1], TOP)), rounds=31)
        row(name, probes, f"{share:.3f}", f"{size / 1e6:.3g} MB", duration(seconds), duration(peer), f"{seconds / peer:.2f}×")
    shard, manifest = size_of("idx/server-1.shard"), size_of("idx/library.json")
    remove("idx", "vectors.npy")
    return [name, duration(building), f"{shard / 1e6:.3g} MB", f"{shard / vectors.nbytes:.2f}×", f"{manifest / 1e3:.0f} kB"]


def main() -> None:
    faiss.omp_set_num_threads(1)
    random, corpus = np.random.default_rng(1), wordnet()
    records, vectors, queries = [document["text"] for document in corpus.documents], corpus.vectors, corpus.queries
    header("vectors", "`--probes`", "recall of the top 10", "all bytes", "one server", "Faiss", "of Faiss's time")
    sizes = [measure(f"{len(vectors):,}", vectors, list(records), queries, ("8", "16", "32", "64", "128", "all"))]
    # Each vector ten times, with noise of half its length.
    more = np.tile(vectors, (10, 1))
    more += random.standard_normal(more.shape, np.float32) * np.float32(0.5 / np.sqrt(more.shape[1]))
    faiss.normalize_L2(more)
    sizes.append(measure(f"{len(more):,}", more, list(records) * 10, queries[:100], ("32", "64")))
    header("vectors", "`index`", "a shard", "of the float32 vectors", "`library.json`")
    for cells in sizes:
        row(*cells)
