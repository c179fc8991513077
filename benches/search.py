"""Private search of WordNet beside Faiss, which hides nothing. It needs Debian's wordnet-base."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import e5
import faiss
import numpy as np
from corpus import ROOT, Corpus, wordnet, write_documents
from harness import Work, call, duration, header, medians, remove, row, sh, size_of

TOP: int = 10
FEW_QUERIES: int = 150
"""In the harder cases, only so many are searched for with all probes, which takes longer."""
INDEX: str = "privmul index -n 3 -k 1 -o idx --force"


def search(flags: str) -> tuple[list[set[int]], dict]:
    lines = sh(f"privmul search --library idx --top {TOP} --report report.json {flags}").splitlines()
    return [{hit["row"] - 1 for hit in json.loads(line)["hits"]} for line in lines], json.loads(Path("report.json").read_text())


def recall(probes: str, exact: np.ndarray, flags: str = "") -> float:
    np.save("asked.npy", np.load("queries.npy")[: len(exact)])
    found, _ = search(f"--matrix asked.npy --probes {probes} {flags}")
    return statistics.mean(len(ours & set(theirs)) / TOP for ours, theirs in zip(found, exact.tolist(), strict=True))


def traffic(probes: str) -> int:
    """All the bytes of one search. Server 1's side of it is kept in the files `asked` and `answered`."""
    # A server that is slow to give its first response is connected to again.
    remove("asked")
    Path("servers").write_text("1 tee -a asked | privmul serve-compute idx/server-1.shard\n" + "".join(f"{i} privmul serve-compute idx/server-{i}.shard\n" for i in (2, 3)))
    _, report = search(f"--matrix one.npy --probes {probes} --servers servers")
    if size_of("asked") != report["servers"][0]["bytes_sent"] or 3 * size_of("asked") != report["bytes_sent"]:
        raise RuntimeError("what was kept is not one whole search")
    sh("privmul serve-compute idx/server-1.shard < asked > answered")
    return report["bytes_sent"] + report["bytes_received"]


@contextmanager
def replay() -> Iterator[Work]:
    """All the rounds of that search again, to a server that stays open and has one thread."""
    asked, answered = Path("asked").read_bytes(), Path("answered").read_bytes()
    serving = ["privmul", "--threads", "1", "serve-compute", "idx/server-1.shard"]
    with subprocess.Popen(serving, stdin=subprocess.PIPE, stdout=subprocess.PIPE, pipesize=1 << 20) as server:

        def ask() -> None:
            assert server.stdin and server.stdout
            server.stdin.write(asked)
            server.stdin.flush()
            if server.stdout.read(len(answered)) != answered:
                raise RuntimeError("the responses are wrong")

        ask()
        yield call(ask)


def measure(name: str, vectors: np.ndarray, documents: list[dict], queries: np.ndarray, choices: tuple[str, ...]) -> list[object]:
    """Prints a row for each number of probes, and gives one of the index's own figures."""
    np.save("vectors.npy", vectors)
    np.save("queries.npy", queries)
    np.save("one.npy", queries[:1])
    write_documents("documents.jsonl", documents)
    started = time.perf_counter()
    sh(f"ulimit -d 262144; {INDEX} vectors.npy --documents documents.jsonl --id-field id")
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


def nearest(vectors: np.ndarray, queries: np.ndarray, metric: str = "cosine") -> np.ndarray:
    vectors, queries = vectors.astype(np.float64), queries.astype(np.float64)
    lengths = np.linalg.norm(vectors, axis=1)
    products = queries @ vectors.T
    scores = {"cosine": lambda: products / lengths, "dot": lambda: products, "l2": lambda: 2 * products - lengths**2}[metric]()
    return np.argpartition(-scores, TOP)[:, :TOP]


def recall_row(name: str, exact: np.ndarray, flags: str = "") -> None:
    row(name, f"{recall('64', exact, flags):.3f}", f"{recall('all', exact[:FEW_QUERIES], flags):.3f}")


def other_vectors(name: str, vectors: np.ndarray, queries: np.ndarray, metric: str = "cosine") -> None:
    np.save("vectors.npy", vectors)
    np.save("queries.npy", queries)
    sh(f"{INDEX} vectors.npy --metric {metric}")
    recall_row(name, nearest(vectors, queries, metric))


def e5_vectors(corpus: Corpus) -> tuple[np.ndarray, np.ndarray]:
    """Those of 8,000 documents and of the queries, which are kept."""
    kept = ROOT / "target/wordnet/e5.npy"
    if not kept.exists():
        chosen = np.random.default_rng(1).choice(len(corpus.documents), 8000, replace=False)
        passages = [f"passage: {corpus.documents[at]['text']}" for at in chosen]
        np.save(kept, e5.embed(passages + [f"query: {sentence}" for sentence in corpus.sentences]))
    both = np.load(kept)
    return both[:8000], both[8000:]


def hard_cases(corpus: Corpus) -> None:
    random, vectors, queries = np.random.default_rng(1), corpus.vectors, corpus.queries
    other_vectors("e5-small-v2, 8,000 documents", *e5_vectors(corpus))
    stretch = np.where(np.arange(vectors.shape[1]) == 0, 20, 1).astype(np.float32)
    mean = random.standard_normal(vectors.shape[1], np.float32) / 10
    other_vectors("A large mean, and one dimension 20 times the others", (vectors + mean) * stretch, (queries + mean) * stretch)
    other_vectors("`l2`, with lengths from 0.5 to 2", vectors * random.uniform(0.5, 2, (len(vectors), 1)).astype(np.float32), queries, "l2")
    as_bytes = [np.clip(some * 600 + 128, 0, 255).astype(np.uint8) for some in (vectors, queries)]
    other_vectors("`l2`, on bytes from 0 to 255", as_bytes[0], as_bytes[1], "l2")
    with_long = vectors.copy()
    with_long[5] *= 1000
    other_vectors("`dot`, with one vector 1,000 times as long", with_long, queries, "dot")


def filters_and_updates(corpus: Corpus) -> None:
    vectors, queries, documents = corpus.vectors, corpus.queries, corpus.documents
    np.save("vectors.npy", vectors)
    np.save("queries.npy", queries)
    write_documents("documents.jsonl", documents)
    sh(f"{INDEX} vectors.npy --documents documents.jsonl --id-field id --filter-field part")
    for part in ("verb", "adv"):
        rows = np.flatnonzero([document["part"] == part for document in documents])
        recall_row(f"`--where part={part}`, {len(rows) / len(documents):.0%} of the documents", rows[nearest(vectors[rows], queries)], f"--where part={part}")

    order = np.random.default_rng(1).permutation(len(vectors))
    old, new = np.split(order, [len(order) * 10 // 11])
    np.save("vectors.npy", vectors[old])
    write_documents("documents.jsonl", (documents[at] for at in old))
    write_documents("new.jsonl", (documents[at] | {"vector": vectors[at].tolist()} for at in new))
    sh(f"{INDEX} vectors.npy --documents documents.jsonl --id-field id; mv idx old; privmul update old -o idx --add new.jsonl")
    recall_row("After `update` has added 10%", nearest(vectors[order], queries))
    remove("idx", "old", "new.jsonl")


def lookup() -> None:
    write_documents("documents.jsonl", ({"id": f"key-{number}", "text": f"{number * 7919:x}".ljust(70, ".")} for number in range(1_000_000)))
    sh(f"ulimit -d 262144; {INDEX} --documents documents.jsonl --id-field id")
    found, report = search("--id key-765432")
    if found != [{765432}]:
        raise RuntimeError("the lookup is wrong")
    header("documents", "all bytes of a lookup", "a shard", "`library.json`")
    sizes = (report["bytes_sent"] + report["bytes_received"], size_of("idx/server-1.shard"), size_of("idx/library.json"))
    row("1,000,000 of 100 bytes", f"{sizes[0] / 1e3:.3g} kB", f"{sizes[1] / 1e6:.3g} MB", f"{sizes[2] / 1e3:.3g} kB")
    remove("idx")


def main() -> None:
    faiss.omp_set_num_threads(1)
    random, corpus = np.random.default_rng(1), wordnet()
    documents, vectors, queries = corpus.documents, corpus.vectors, corpus.queries
    header("vectors", "`--probes`", "recall of the top 10", "all bytes", "one server", "Faiss", "of Faiss's time")
    sizes = [measure(f"{len(vectors):,}", vectors, documents, queries, ("16", "32", "64", "128", "all"))]
    # Each vector ten times, with noise of half its length.
    more = np.tile(vectors, (10, 1))
    more += random.standard_normal(more.shape, np.float32) * np.float32(0.5 / np.sqrt(more.shape[1]))
    faiss.normalize_L2(more)
    copies = [document | {"id": f"{document['id']}{copy}"} for copy in range(10) for document in documents]
    sizes.append(measure(f"{len(more):,}", more, copies, queries[:100], ("64",)))
    del more, copies
    header("vectors", "`index`", "a shard", "of the float32 vectors", "`library.json`")
    for cells in sizes:
        row(*cells)

    header("case", "recall with 64 probes", "with all")
    filters_and_updates(corpus)
    hard_cases(corpus)
    lookup()
