"""Thin queries to a server that stays open, beside NumPy's sum of the same mapped bytes."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import RANDOM, Work, call, compare, comparison_header, medians, remove, sh
from speed import HAS

SIDE: int = 2048
KERNELS: list[str] = [kernel for kernel in ("", "avx2") if HAS[kernel]]


@contextmanager
def open_server(kernel: str) -> Iterator[subprocess.Popen[bytes]]:
    script = "ulimit -d 524288; exec privmul --threads 1 serve-compute lib/server-1.shard"
    environment = os.environ | {"PRIVMUL_KERNEL": kernel}
    with subprocess.Popen(["bash", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as server:
        yield server


def exchange(server: subprocess.Popen[bytes], query: bytes, expected: bytes) -> Work:
    """From the query's first byte to the response's last."""

    def ask() -> None:
        assert server.stdin and server.stdout
        server.stdin.write(query)
        server.stdin.flush()
        if server.stdout.read(len(expected)) != expected:
            raise RuntimeError("the response is wrong")

    ask()
    return call(ask)


def prepare(flags: str, output: str) -> tuple[bytes, bytes]:
    """Server 1's query and response. All the responses are decoded into `output`."""
    sh(f"privmul query --library lib {flags} --ticket t -o q")
    sh("for query in q/*.query; do privmul serve-compute lib/$(basename $query .query).shard < $query > ${query%.*}.response; done")
    sh(f"privmul decode --ticket t q/*.response -o {output}")
    return Path("q/server-1.query").read_bytes(), Path("q/server-1.response").read_bytes()


def summing(path: str) -> Work:
    words = np.memmap(path, np.uint64, "r")
    words.sum()
    return call(words.sum)


def products(precision: str, element_bytes: int) -> None:
    count = 2**30 // (SIDE**2 * element_bytes)
    Path("m").mkdir()
    for index in range(count):
        np.save(f"m/{index:03}.npy", RANDOM.integers(-3, 4, (SIDE, SIDE), np.int8))
    a = RANDOM.integers(-3, 4, (1, SIDE))
    np.save("a.npy", a)
    sh(f"privmul store m -n 3 -k 1 --precision {precision} -o lib --force")
    cases = []
    for picks in (1, 16) if precision == "quarter" else (1,):
        cases.append(prepare("--matrix a.npy" + "".join(f" --pick {pick:03}" for pick in range(picks)), "c.npy"))
        if (np.load("c.npy") != np.hstack([a @ np.load(f"m/{pick:03}.npy") for pick in range(picks)])).any():
            raise RuntimeError("the product is wrong")
    for kernel in KERNELS:
        with open_server(kernel) as server:
            peer, one, *more = medians(summing("lib/server-1.shard"), *(exchange(server, *case) for case in cases), rounds=15)
        compare(f"One row, `{precision}`, {kernel or 'best kernel'}", one, "NumPy's sum", peer, as_time=True)
        for seconds in more:
            compare(f"16 picks, `{precision}`, {kernel or 'best kernel'}", seconds, "one pick", one, as_time=True)
    remove("m", "lib")


def fetches() -> None:
    for size, name in ((2**14, "16 KiB"), (2**20, "1 MiB")):
        Path("records").mkdir()
        with open("all", "wb") as everything:
            for index in range(2**30 // size):
                everything.write(record := RANDOM.bytes(size))
                Path(f"records/r{index}").write_bytes(record)
        sh("privmul store --bytes records -n 2 -k 1 -o lib --force")
        case = prepare("--fetch --no-check --pick r7", "fetched")
        sh("cmp fetched records/r7")
        for kernel in KERNELS:
            with open_server(kernel) as server:
                peer, ours = medians(summing("all"), exchange(server, *case), rounds=15)
            compare(f"`--fetch --no-check`, records of {name}, {kernel or 'best kernel'}", ours, "NumPy's sum", peer, as_time=True)
        remove("records", "all", "lib")


def main() -> None:
    comparison_header()
    for precision, element_bytes in (("quarter", 2), ("half", 4), ("single", 8)):
        products(precision, element_bytes)
    fetches()
