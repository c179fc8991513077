"""A million synthetic vectors and ten million, beside Faiss. It takes 30 GB of disk and 22 GB of memory.

VECTORS sets another size for the larger index.
"""

import json
import os
import statistics
import time
from pathlib import Path

import faiss
import numpy as np
from corpus import Corpus, wordnet
from harness import call, duration, header, medians, remove, row, sh, size_of

from search import TOP, recall, replay, traffic

LARGE: int = int(os.environ.get("VECTORS", "10000000"))
QUERIES: int = 200
PROBES: int = 64
BLOCK: int = 100_000
HEAP_KIB: int = 2 << 20
TRAINING_POINTS_A_CLUSTER: int = 39
"""The fewest that Faiss takes without a warning."""


def synthesise(corpus: Corpus, count: int) -> np.ndarray:
    """Each vector is one of WordNet's, plus half of another and noise of a quarter of its length, as float16."""
    random, width = np.random.default_rng(1), corpus.vectors.shape[1]
    vectors = np.lib.format.open_memmap("vectors.npy", "w+", np.float16, (count, width))
    texts = [json.dumps(document["text"]) for document in corpus.documents]
    with open("documents.jsonl", "w") as documents:
        for start in range(0, count, BLOCK):
            first, second = random.integers(len(texts), size=(2, min(BLOCK, count - start)))
            noise = random.random((len(first), width), np.float32) - np.float32(0.5)
            block = corpus.vectors[first] + corpus.vectors[second] / 2 + noise * np.float32(np.sqrt(12 / width) / 4)
            faiss.normalize_L2(block)
            vectors[start : start + BLOCK] = block
            documents.writelines(f'{{"id":{start + at},"text":{texts[source]}}}\n' for at, source in enumerate(first.tolist()))
    vectors.flush()
    return vectors


def build() -> float:
    started = time.perf_counter()
    sh(f"ulimit -d {HEAP_KIB}; privmul index vectors.npy --documents documents.jsonl --id-field id -n 3 -k 1 -o idx --force")
    return time.perf_counter() - started


def as_reals(vectors: np.ndarray) -> np.ndarray:
    reals = vectors.astype(np.float32)
    faiss.normalize_L2(reals)
    return reals


def exact_top(vectors: np.ndarray, queries: np.ndarray) -> np.ndarray:
    best = faiss.ResultHeap(len(queries), TOP, keep_max=True)
    for start in range(0, len(vectors), BLOCK):
        scores, rows = faiss.knn(queries, as_reals(vectors[start : start + BLOCK]), TOP, faiss.METRIC_INNER_PRODUCT)
        best.add_result(scores, rows + start)
    best.finalize()
    return best.I


def recall_of_ivf(vectors: np.ndarray, queries: np.ndarray, exact: np.ndarray, clusters: int) -> float:
    """Its scores are exact, so it finds just the true hits in the lists that it probes. So only those are assigned."""
    width = vectors.shape[1]
    quantizer = faiss.IndexFlatIP(width)
    ivf = faiss.IndexIVFFlat(quantizer, width, clusters, faiss.METRIC_INNER_PRODUCT)
    ivf.train(as_reals(vectors[: TRAINING_POINTS_A_CLUSTER * clusters]))
    lists = quantizer.search(as_reals(vectors[exact.ravel()]), 1)[1].reshape(exact.shape)
    probed = quantizer.search(queries, PROBES)[1]
    return statistics.mean(np.isin(own, some).mean() for own, some in zip(lists, probed, strict=True))


def times(vectors: np.ndarray, queries: np.ndarray) -> list[float]:
    """One server's and Faiss's, on one thread."""
    flat = faiss.IndexFlatIP(vectors.shape[1])
    # Growing it step by step would take twice the memory.
    flat.codes.resize(4 * vectors.size)
    flat.codes.resize(0)
    for start in range(0, len(vectors), BLOCK):
        flat.add(as_reals(vectors[start : start + BLOCK]))
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    with replay() as ours:
        seconds = medians(ours, call(lambda: flat.search(queries[:1], TOP)), rounds=9)
    faiss.omp_set_num_threads(threads)
    return seconds


def main() -> None:
    corpus = wordnet()
    queries = corpus.queries[:QUERIES]
    np.save("queries.npy", queries)
    np.save("one.npy", queries[:1])
    header("vectors", "`index`", "a shard", "the manifest", "all bytes", "recall", "one server", "`IndexFlatIP`", "of its time")
    for count in (LARGE // 10, LARGE):
        vectors = synthesise(corpus, count)
        building = build()
        clusters = len(json.loads(Path("idx/library.json").read_text())["matrices"])
        exact = exact_top(vectors, queries)
        sizes = [f"{size / 1e6:.4g} MB" for size in (size_of("idx/server-1.shard"), size_of("idx/library.json"), traffic(str(PROBES)))]
        found = recall(str(PROBES), exact)
        remove("idx/server-2.shard", "idx/server-3.shard", "documents.jsonl")
        ours, theirs = times(vectors, queries)
        row(f"{count:,}", duration(building), *sizes, f"{found:.3f}", duration(ours), duration(theirs), f"{ours / theirs:.2f}×")
    header("vectors", "clusters", "recall", "that of Faiss's IVF")
    row(f"{LARGE:,}", clusters, f"{found:.3f}", f"{recall_of_ivf(vectors, queries, exact, clusters):.3f}")
