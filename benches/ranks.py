"""One server as two MPI ranks, beside one process with one thread and with two."""

import http.client
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harness import Work, call, duration, gaussian, header, medians, row, sh, size_of

SERVE: str = "serve-compute lib/server-1.shard --listen 127.0.0.1:0"
MPIRUN: str = "mpirun --allow-run-as-root --oversubscribe --bind-to none -n 2"
IDLE_SECONDS: int = 10


@contextmanager
def serving(command: str) -> Iterator[tuple[int, Work]]:
    """The process's number, and one query to it."""
    query, due = Path("q/server-1.query").read_bytes(), Path("due").read_bytes()
    with subprocess.Popen(command.split(), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        connection = http.client.HTTPConnection(server.stdout.readline().strip().removeprefix("http://"))

        def ask() -> None:
            connection.request("POST", "/v1/query", query)
            if connection.getresponse().read() != due:
                raise RuntimeError("the response is wrong")

        try:
            ask()
            yield server.pid, call(ask)
        finally:
            server.terminate()


def peak_bytes(process: str) -> int:
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def cpu_seconds(process: str) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    for number in range(32):
        gaussian(f"m/{number}.npy", 2048, 2048)
    gaussian("a.npy", 1, 2048)
    sh("""privmul store m -n 3 -k 1 -o lib; rm -r m lib/server-[23].shard
        privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q
        privmul serve-compute lib/server-1.shard < q/server-1.query > due""")
    commands = {
        "One thread": f"privmul --threads 1 {SERVE}",
        "Two threads": f"privmul --threads 2 {SERVE}",
        "Two ranks of one thread": f"{MPIRUN} privmul --threads 1 {SERVE} --mpi",
    }
    with ExitStack() as stack:
        servers = [stack.enter_context(serving(command)) for command in commands.values()]
        times = medians(*(work for _, work in servers), rounds=61)
        ranks = sh(f"pgrep -P {servers[-1][0]}").split()
        before = [cpu_seconds(rank) for rank in ranks]
        time.sleep(IDLE_SECONDS)
        idle = [(cpu_seconds(rank) - start) / IDLE_SECONDS for rank, start in zip(ranks, before, strict=True)]
        peaks = [peak_bytes(rank) for rank in ranks]

    header("one row on a 1 GiB shard", "time", "speed-up")
    for name, seconds in zip(commands, times, strict=True):
        row(name, duration(seconds), f"{times[0] / seconds:.2f}×")
    header("rank", "its part", "its peak of resident memory", "its share of a core while idle")
    for rank, (peak, share) in enumerate(zip(peaks, idle, strict=True)):
        row(rank, f"{size_of('lib/server-1.shard') / 2**21:.0f} MiB", f"{peak / 2**20:.0f} MiB", f"{share:.1%}")
