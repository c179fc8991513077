"""A search of WordNet with a key and without. Three servers and the client share this machine."""

import json
import statistics
from collections.abc import Callable
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path

import numpy as np
from corpus import wordnet, write_documents
from harness import Work, call, duration, header, medians, row, sh, size_of
from streams import listening, streaming

TOP: int = 10


def in_turn(ask: Callable[[str], str], lines: list[str]) -> Work:
    endless = cycle(lines)
    return call(lambda: ask(next(endless)))


def main() -> None:
    corpus = wordnet()
    np.save("vectors.npy", corpus.vectors)
    np.save("one.npy", corpus.queries[:1])
    write_documents("documents.jsonl", corpus.documents)
    sh("privmul generate key -o key")
    exact = np.argpartition(-corpus.queries @ corpus.vectors.T, TOP)[:, :TOP].tolist()
    lines = [json.dumps(query.tolist()) for query in corpus.queries]

    rows, works = [], []
    with ExitStack() as stack:
        for name, flags in {"public": [], "secret": ["--key", "key"]}.items():
            key = " ".join(flags)
            sh(f"privmul index vectors.npy --documents documents.jsonl --id-field id -n 3 -k 1 {key} -o {name}")
            sh(f"privmul search --library {name} {key} --matrix one.npy --report report.json")
            report = json.loads(Path("report.json").read_text())
            ask = stack.enter_context(streaming(name, stack.enter_context(listening(name)), *flags))
            found = [{hit["row"] - 1 for hit in json.loads(ask(line))["hits"]} for line in lines]
            recall = statistics.mean(len(ours & set(theirs)) / TOP for ours, theirs in zip(found, exact, strict=True))
            sizes = report["bytes_sent"] + report["bytes_received"], size_of(f"{name}/server-1.shard"), size_of(f"{name}/library.json")
            rows.append([name, f"{recall:.3f}", f"{sizes[0] / 1e3:.0f} kB", f"{sizes[1] / 1e6:.3g} MB", f"{sizes[2] / 1e3:.0f} kB"])
            works.append(in_turn(ask, lines))
        times = medians(*works, rounds=len(lines))

    header("index", "recall", "all bytes", "a shard", "the manifest", "from end to end", "of the public one's time")
    for cells, seconds in zip(rows, times, strict=True):
        row(*cells, duration(seconds), f"{seconds / times[0]:.2f}×")
