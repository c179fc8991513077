"""WordNet with MiniLM's vectors, which take some minutes to make and are kept in target/wordnet."""

import json
import runpy
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

ROOT: Path = Path(__file__).resolve().parent.parent
SOURCE: Path = Path("/usr/share/wordnet")
"""Where Debian's wordnet-base puts it."""
QUERIES: int = 500


@dataclass
class Corpus:
    documents: list[dict[str, Any]]
    vectors: np.ndarray
    sentences: list[str]
    """Some of WordNet's examples, whose vectors are the queries."""
    queries: np.ndarray


def write_documents(path: str, documents: Iterable[dict[str, Any]]) -> None:
    with open(path, "w") as file:
        file.writelines(json.dumps(document) + "\n" for document in documents)


def wordnet() -> Corpus:
    helper = runpy.run_path(str(ROOT / "examples/wordnet.py"))
    folder = ROOT / "target/wordnet/all"
    if not (folder / "vectors.npy").exists():
        helper["prepare"](SOURCE, folder, "all")
    examples = [sentence for _, some in helper["synsets"](SOURCE) for sentence in some]
    sentences = [examples[at] for at in np.random.default_rng(1).choice(len(examples), QUERIES, replace=False)]
    documents = [json.loads(line) for line in (folder / "documents.jsonl").read_text().splitlines()]
    return Corpus(documents, np.load(folder / "vectors.npy"), sentences, helper["Embedding"]().of(sentences))
