"""Time and memory of each phase at ten times the matrices, the rows and the servers."""

import subprocess

import numpy as np

from harness import duration, gaussian, header, in_both, medians, remove, require_product, row, serve_all, sh

PHASES: tuple[str, ...] = ("store", "query", "serve-compute", "decode")


def fits(arguments: str, mebibytes: int) -> bool:
    script = f"ulimit -n 256 -d {mebibytes << 10} -c 0; RUST_BACKTRACE=0 timeout 120 privmul {arguments}"
    return subprocess.run(["bash", "-c", script], capture_output=True).returncode == 0


def least_memory(arguments: str) -> int:
    """The least `ulimit -d`, in MiB and within a tenth, under which a command works. Mapped files do not count."""
    enough = next(size for size in (4 << power for power in range(14)) if fits(arguments, size))
    short = enough // 2
    while enough - short > max(1, enough // 10):
        middle = (short + enough) // 2
        short, enough = (short, middle) if fits(arguments, middle) else (middle, enough)
    return enough


def measure(matrices: int, rows: int, servers: int, k: int = 2, side: int = 512) -> list[tuple[float, int, float]]:
    remove("m", "lib", "q", "r")
    for index in range(matrices):
        gaussian(f"m/{index:06}.npy", side, side, np.float32)
    a = gaussian("a.npy", rows, side)
    steps = (
        (f"store m -n {servers} -k {k} -o lib --force", ["lib"]),
        ("query --library lib --pick 000001 --matrix a.npy --ticket t -o q", ["q", "t"]),
        ("serve-compute lib/server-1.shard --query q/server-1.query -o response", ["response"]),
        ("decode --ticket t r/* -o c.npy", ["c.npy"]),
    )
    figures = []
    for arguments, outputs in steps:
        if arguments.startswith("decode"):
            sh(serve_all(servers))
        memory = least_memory(arguments)
        old, ours = medians(*in_both(f"ulimit -n 256; privmul {arguments}", *outputs), rounds=3 if matrices > 1000 else 9)
        figures.append((ours, memory, old))
    require_product("c.npy", a @ np.load("m/000001.npy"))
    return figures


def main() -> None:
    header("case", *(f"`{phase}`" for phase in PHASES))
    cases = (("10 matrices of 512², 1000 rows, N = 8, K = 2", (10, 1000, 8)), ("10× the matrices", (100, 1000, 8)),
             ("10× the rows", (10, 10_000, 8)), ("10× the servers", (10, 1000, 80)), ("N = 300, K = 42", (10, 1000, 300, 42)),
             ("100,000 matrices of 8², 10 rows", (100_000, 10, 8, 2, 8)))
    for name, case in cases:
        row(name, *(f"{duration(ours)}, {memory} MiB" + (f" ({ours / old:.2f}× the baseline)" if old else "") for ours, memory, old in measure(*case)))
