"""Products beside BLAS, on one thread."""

from pathlib import Path

import numpy as np
from harness import (
    DEFAULT_PRIME,
    RANDOM,
    Work,
    call,
    command,
    compare,
    comparison_header,
    medians,
    sh,
)
from speed import HAS, second_of_two

FAST: int = 5783 * 5791 * 5801 * 5807


def prepare(folder: str, size: int, modulus: int) -> list[np.ndarray]:
    """With K = 1 and no split, a server multiplies two size × size matrices of residues."""
    factors = list(RANDOM.integers(0, modulus, (2, size, size)))
    Path(folder).mkdir(exist_ok=True)
    for name, matrix in zip("ab", factors):
        np.save(f"{folder}/{name}.npy", matrix)
    prime = "fast" if modulus == FAST else modulus
    sh(f"cd {folder}; privmul store b.npy -n 3 -k 1 --modular --prime {prime} -o lib --force")
    sh(f"cd {folder}; privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q")
    return factors


def serving(folder: str, kernel: str) -> Work:
    """Runs twice a turn, and counts the second. A virtual machine may take back memory that lay free."""
    files = f"{folder}/lib/server-1.shard --query {folder}/q/server-1.query -o {folder}/response"
    work = command(f"PRIVMUL_KERNEL={kernel} privmul --threads 1 serve-compute {files}", f"{folder}/response")
    return second_of_two(work)


def require_product(folder: str, a: np.ndarray, b: np.ndarray, modulus: int) -> None:
    """Freivalds' check in Python's own integers, with the response that was timed."""
    others = f"for i in 2 3; do privmul serve-compute {folder}/lib/server-$i.shard < {folder}/q/server-$i.query; done"
    sh(f"{others} | privmul decode --ticket {folder}/t {folder}/response - -o c.npy")
    probe = RANDOM.integers(0, modulus, len(b)).astype(object)
    if ((np.load("c.npy").astype(object) @ probe - a.astype(object) @ (b.astype(object) @ probe)) % modulus).any():
        raise RuntimeError("the product is wrong")


def against_blas() -> None:
    a, b = prepare("fast", 4096, FAST)
    prepare("default", 4096, DEFAULT_PRIME)
    x, y = a.astype(np.float64), b.astype(np.float64)
    cases = [(folder, kernel) for kernel in ("", "avx2") for folder in ("fast", "default") if HAS[kernel]]
    blas, *times = medians(call(lambda: x @ y), *(serving(folder, kernel) for folder, kernel in cases))
    require_product("fast", a, b, FAST)
    for (folder, kernel), seconds in zip(cases, times):
        prime = "`--prime fast`" if folder == "fast" else "default prime"
        compare(f"4096³, {prime}, {kernel or 'best kernel'}", seconds, "NumPy float64", blas)


def main() -> None:
    comparison_header()
    against_blas()
