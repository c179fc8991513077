"""What the hidden check adds to a whole query, with every server on this machine."""

from statistics import median

import numpy as np
from harness import (
    command,
    duration,
    gaussian,
    header,
    remove,
    require_product,
    row,
    sh,
)

ROUNDS: int = 21


def compare(work: str, flags: str, exact: np.ndarray) -> None:
    """The two take turns, so that a drifting machine treats them alike."""
    runs = [command(f"privmul run --library lib --pick 1 {flags} {check} -o c.npy", "c.npy")
            for check in ("--no-check", "--check")]
    pairs = [[run() for run in runs] for _ in range(ROUNDS)]
    require_product("c.npy", exact)
    without, checked = (median(times) for times in zip(*pairs))
    row(work, duration(without), duration(checked), f"{median(b / a for a, b in pairs):.2f}×")


def store(count: int, size: int) -> np.ndarray:
    """Stores square matrices on as many servers as a query needs, and gives the first."""
    remove("m", "lib")
    for index in range(count):
        gaussian(f"m/{index:02}.npy", size, size, np.float32)
    sh("privmul store m -n 3 -k 1 -o lib")
    return np.load("m/00.npy").astype(np.float64)


def main() -> None:
    header("query", "`--no-check`", "`--check`", "ratio")
    b = store(32, 2048)
    compare("`compact`, 1 row, 32 matrices of 2048²", "--matrix a.npy", gaussian("a.npy", 1, 2048) @ b)
    b = store(4, 2048)
    for rows in (512, 1):
        exact = gaussian("a.npy", rows, 2048) @ b
        for strategy in ("compact", "wide"):
            work = f"`{strategy}`, {rows} row{'s' * (rows > 1)}, 4 matrices of 2048²"
            compare(work, f"--matrix a.npy --strategy {strategy}", exact)

    exact = gaussian("left.npy", 512, 2048) @ b
    sh("privmul store left.npy --left-of lib -o left --force")
    sh("for i in 1 2 3; do privmul precompute left/server-$i.shard lib/server-$i.shard -o lib/server-$i.table; done")
    for strategy in ("compact", "lookup"):
        flags = f"--left-library left --left-pick 1 --strategy {strategy}"
        compare(f"`{strategy}`, 512 stored rows, 4 matrices of 2048²", flags, exact)
