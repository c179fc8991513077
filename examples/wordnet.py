"""WordNet's definitions as documents and vectors, for search.sh and the benchmarks.

WordNet 3.0 is by Princeton University. The model is all-MiniLM-L6-v2 of Sentence Transformers, as
ONNX from Hugging Face.

    wordnet.py prepare WORDNET FOLDER some|all|COUNT   writes FOLDER/documents.jsonl and FOLDER/vectors.npy
    wordnet.py embed                                   turns each line of text into a line of numbers
    wordnet.py show                                    turns each line from `privmul search` into definitions
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Padding, Tokenizer, Truncation

MODEL: str = "Xenova/all-MiniLM-L6-v2"
BATCH: int = 64
SOME_TOPICS: tuple[int, ...] = (4, 12, 26)
"""The lexicographers' files of acts, feelings and states, which have a tenth of the definitions."""


class Document(TypedDict):
    id: str
    text: str
    part: str
    topic: int


class Embedding:
    """A text's vector is the mean of the model's vectors for its tokens, scaled to length 1."""

    def __init__(self) -> None:
        tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        tokenizer.padding = Padding()
        tokenizer.truncation = Truncation(max_length=256)
        self.tokenizer = tokenizer.compile()
        self.model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def of(self, texts: list[str]) -> np.ndarray:
        # Texts of like length go together, so that little of a batch is padding.
        order = np.argsort([len(text) for text in texts], kind="stable")
        batches = [self.of_batch([texts[at] for at in order[start : start + BATCH]]) for start in range(0, len(texts), BATCH)]
        return np.concatenate(batches)[np.argsort(order)]

    def of_batch(self, texts: list[str]) -> np.ndarray:
        encoded = self.tokenizer.encode_batch(texts)
        tokens = np.array([text.ids for text in encoded])
        mask = np.array([text.attention_mask for text in encoded])
        inputs = {"input_ids": tokens, "attention_mask": mask, "token_type_ids": np.zeros_like(tokens)}
        sums = (self.model.run(None, inputs)[0] * mask[:, :, None]).sum(axis=1)
        return (sums / np.linalg.norm(sums, axis=1, keepdims=True)).astype(np.float32)


def synsets(folder: Path) -> Iterator[tuple[Document, list[str]]]:
    """Each meaning, whose text is "word: definition", with its example sentences."""
    for part in ("noun", "verb", "adj", "adv"):
        for line in (folder / f"data.{part}").read_text().splitlines():
            if line.startswith(" "):
                continue
            fields, gloss = line.split(" | ", 1)
            offset, topic, kind, _, word = fields.split()[:5]
            word = re.sub(r"\(\w+\)$", "", word).replace("_", " ")
            definition = gloss.split('"')[0].strip(" ;")
            document = Document(id=f"{offset}-{kind}", text=f"{word}: {definition}", part=part, topic=int(topic))
            yield document, re.findall(r'"([^"]+)"', gloss)


def prepare(wordnet: Path, folder: Path, which: str) -> None:
    documents = [document for document, _ in synsets(wordnet)]
    if which == "some":
        documents = [document for document in documents if document["topic"] in SOME_TOPICS]
    elif which != "all":
        documents = documents[: int(which)]
    print(f"Embedding {len(documents):,} definitions.", file=sys.stderr)
    vectors = Embedding().of([document["text"] for document in documents])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "documents.jsonl").write_text("".join(json.dumps(document) + "\n" for document in documents))
    np.save(folder / "vectors.npy", vectors)


def main(command: str, *arguments: str) -> None:
    if command == "prepare":
        prepare(Path(arguments[0]), Path(arguments[1]), arguments[2])
    elif command == "embed":
        embedding = Embedding()
        for phrase in filter(None, map(str.strip, sys.stdin)):
            print(*embedding.of([phrase])[0], flush=True)
    else:
        for line in sys.stdin:
            hits = json.loads(line)["hits"]
            print(*(f"{hit['score']:.2f}  {hit['document']['text']}" for hit in hits), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
