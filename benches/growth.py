"""Time and memory of each phase at ten times the matrices, the rows and the servers."""

import subprocess
import time

import numpy as np

from harness import duration, gaussian, header, remove, require_product, row, serve_all, sh

PHASES: tuple[str, ...] = ("store", "query", "serve-compute", "decode")


def run_once(arguments: str) -> float:
    start = time.perf_counter()
    sh(f"ulimit -n 256; privmul {arguments}")
    return time.perf_counter() - start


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


def measure(matrices: int, rows: int, servers: int, k: int = 2, side: int = 512) -> list[tuple[float, int]]:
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
        memory, times = least_memory(arguments), []
        for _ in range(3):
            remove(*outputs)
            sh("sync")
            times.append(run_once(arguments))
        figures.append((min(times), memory))
    require_product("c.npy", a @ np.load("m/000001.npy"))
    return figures


def main() -> None:
    header("case", *(f"`{phase}`" for phase in PHASES))
    base = measure(10, 1000, 8)
    row("10 matrices of 512², 1000 rows, N = 8, K = 2", *(f"{duration(seconds)}, {memory} MiB" for seconds, memory in base))
    for name, case in (("matrices", (100, 1000, 8)), ("rows", (10, 10_000, 8)), ("servers", (10, 1000, 80))):
        pairs = zip(measure(*case), base)
        row(f"10× the {name}", *(f"{now[0] / then[0]:.1f}×, {now[1] / then[1]:.1f}×" for now, then in pairs))
    for name, case in (("N = 300, K = 42", (10, 1000, 300, 42)), ("100,000 matrices of 8², 10 rows", (100_000, 10, 8, 2, 8))):
        row(name, *(f"{duration(seconds)}, {memory} MiB" for seconds, memory in measure(*case)))
