"""A search from Python, beside the same search in `search --stream`. It installs the package."""

import json
import subprocess
import sys
import warnings
from contextlib import ExitStack
from itertools import cycle

import numpy as np
from corpus import ROOT, wordnet, write_documents
from harness import call, compare, comparison_header, medians, sh
from streams import listening, streaming


def main() -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", str(ROOT / "python")], check=True)
    import privmul

    warnings.simplefilter("ignore", privmul.PrivacyWarning)
    corpus = wordnet()
    np.save("vectors.npy", corpus.vectors)
    write_documents("documents.jsonl", corpus.documents)
    sh("privmul index vectors.npy --documents documents.jsonl --id-field id -n 3 -k 1 -o idx")

    with ExitStack() as stack:
        urls = stack.enter_context(listening("idx"))
        command = stack.enter_context(streaming("idx", urls))
        client = stack.enter_context(privmul.connect(urls, library="idx"))
        lines = [json.dumps(query.tolist()) for query in corpus.queries]
        for query, line in zip(corpus.queries[:20], lines, strict=False):
            if [hit.id for hit in client.search(query)] != [hit["id"] for hit in json.loads(command(line))["hits"]]:
                raise RuntimeError("the hits differ")
        vectors, texts = cycle(corpus.queries), cycle(lines)
        ours, theirs = medians(call(lambda: client.search(next(vectors))), call(lambda: command(next(texts))), rounds=500)
    comparison_header()
    compare("`client.search`", ours, "`search --stream`", theirs, as_time=True)
