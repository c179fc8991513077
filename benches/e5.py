"""The vectors of intfloat/e5-small-v2, which have a large common mean. NumPy runs the model, a BERT."""

from itertools import groupby

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer

MODEL: str = "intfloat/e5-small-v2"
LAYERS: int = 12
HEADS: int = 12


class Bert:
    def __init__(self) -> None:
        self.weights = load_file(hf_hub_download(MODEL, "model.safetensors"))

    def dense(self, x: np.ndarray, name: str) -> np.ndarray:
        flat = x.reshape(-1, x.shape[-1]) @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]
        return flat.reshape(*x.shape[:-1], -1)

    def normalised(self, x: np.ndarray, name: str) -> np.ndarray:
        standard = (x - x.mean(axis=-1, keepdims=True)) / np.sqrt(x.var(axis=-1, keepdims=True) + 1e-12)
        return standard * self.weights[f"{name}.LayerNorm.weight"] + self.weights[f"{name}.LayerNorm.bias"]

    def attention(self, x: np.ndarray, name: str) -> np.ndarray:
        query, key, value = (self.dense(x, f"{name}.{part}").reshape(*x.shape[:2], HEADS, -1).swapaxes(1, 2) for part in ("query", "key", "value"))
        scores = query @ key.swapaxes(2, 3) / query.shape[-1] ** 0.5
        shares = np.exp(scores - scores.max(axis=-1, keepdims=True))
        return (shares / shares.sum(axis=-1, keepdims=True) @ value).swapaxes(1, 2).reshape(x.shape)

    def means(self, tokens: np.ndarray) -> np.ndarray:
        """For texts of one length, which need no mask."""
        words, places, types = (self.weights[f"embeddings.{kind}_embeddings.weight"] for kind in ("word", "position", "token_type"))
        x = self.normalised(words[tokens] + places[: tokens.shape[1]] + types[0], "embeddings")
        for name in (f"encoder.layer.{layer}" for layer in range(LAYERS)):
            attended = self.dense(self.attention(x, f"{name}.attention.self"), f"{name}.attention.output.dense")
            x = self.normalised(x + attended, f"{name}.attention.output")
            inner = self.dense(x, f"{name}.intermediate.dense")
            gelu = 0.5 * inner * (1 + np.tanh(0.7978846 * inner * (1 + 0.044715 * inner * inner)))
            x = self.normalised(x + self.dense(gelu, f"{name}.output.dense"), f"{name}.output")
        return x.mean(axis=1)


def embed(texts: list[str]) -> np.ndarray:
    bert, tokenizer = Bert(), Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    tokens = [tokenizer.encode(text).ids for text in texts]
    order = sorted(range(len(texts)), key=lambda at: len(tokens[at]))
    groups = groupby((tokens[at] for at in order), key=len)
    vectors = np.concatenate([bert.means(np.array(list(group))) for _, group in groups])[np.argsort(order)]
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
