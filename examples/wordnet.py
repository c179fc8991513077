"""WordNet's definitions as vectors, for search.sh and the benchmarks.

WordNet 3.0 is by Princeton University. The token vectors are those of Lee Miller's WordLlama, which
derives them from Meta's Llama 2. Both are installed by package name.

    wordnet.py prepare WORDNET FOLDER [COUNT]   writes FOLDER/vectors.npy and FOLDER/records.txt
    wordnet.py embed                            turns each line of text into a line of numbers
    wordnet.py show                             turns each line from `privmul search` into definitions
"""

import json
import re
import sys
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file
from tokenizers import Tokenizer


class Embedding:
    """A text's vector is the mean of its tokens' vectors, scaled to length 1."""

    def __init__(self) -> None:
        package = Path(str(distribution("wordllama").locate_file("wordllama")))
        self.tokenizer = Tokenizer.from_file(str(package / "tokenizers/l2_supercat_tokenizer_config.json"))
        self.tokens = load_file(package / "weights/l2_supercat_256.safetensors")["embedding.weight"].astype(np.float32)

    def of(self, texts: list[str]) -> np.ndarray:
        encoded = self.tokenizer.encode_batch(texts, add_special_tokens=False)
        sums = np.array([self.tokens[text.ids].sum(axis=0) for text in encoded])
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def synsets(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Each meaning as "word: definition", with its example sentences."""
    for part in ("noun", "verb", "adj", "adv"):
        for line in (folder / f"data.{part}").read_text().splitlines():
            if not line.startswith(" "):
                fields, gloss = line.split(" | ", 1)
                word = re.sub(r"\(\w+\)$", "", fields.split()[4]).replace("_", " ")
                yield f"{word}: {gloss.split(chr(34))[0].strip(' ;')}", re.findall(r'"([^"]+)"', gloss)


def prepare(wordnet: Path, folder: Path, count: int | None) -> None:
    records = [record for record, _ in synsets(wordnet)][:count]
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "vectors.npy", Embedding().of(records))
    (folder / "records.txt").write_text("".join(f"{record}\n" for record in records))


def main(command: str, *arguments: str) -> None:
    if command == "prepare":
        prepare(Path(arguments[0]), Path(arguments[1]), int(arguments[2]) if arguments[2:] else None)
    elif command == "embed":
        embedding = Embedding()
        for phrase in filter(None, map(str.strip, sys.stdin)):
            print(*embedding.of([phrase])[0], flush=True)
    else:
        for line in sys.stdin:
            print(*(f"{hit['score']:.2f}  {hit['record']}" for hit in json.loads(line)["hits"]), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
