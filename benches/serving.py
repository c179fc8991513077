"""Servers behind a URL, on the loopback: many clients, rollouts, shared passes and slow senders."""

import http.client
import json
import os
import resource
import selectors
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import scans
from corpus import wordnet, write_documents
from harness import RANDOM, call, duration, header, medians, remove, row, sh

CLIENTS: int = 64


class Server:
    """`serve-compute --listen`."""

    def __init__(self, folder: str, port: int = 0) -> None:
        self.folder = folder
        self.process = subprocess.Popen(["privmul", "serve-compute", folder, "--listen", f"127.0.0.1:{port}"], stdout=subprocess.PIPE, text=True)
        assert self.process.stdout
        self.url = self.process.stdout.readline().strip()
        self.port = int(self.url.rsplit(":", 1)[1])

    def stop(self) -> None:
        self.process.terminate()
        if self.process.wait() != 0:
            raise RuntimeError("a server failed")

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def peak_bytes(self) -> int:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)


@contextmanager
def running(*folders: str) -> Iterator[list[Server]]:
    servers = [Server(folder) for folder in folders]
    try:
        yield servers
    finally:
        for server in servers:
            server.stop()


def search_command(servers: list[Server]) -> list[str]:
    urls = [word for server in servers for word in ("--server", server.url)]
    return ["env", f"XDG_CACHE_HOME={Path.cwd()}", "privmul", "--quiet", "search", *urls]


def search_without_pause(servers: list[Server], queries: np.ndarray, over: threading.Event) -> tuple[int, bool]:
    """One client's searches, and whether one failed."""
    command = [*search_command(servers), "--stream"]
    searches = 0
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as client:
        assert client.stdin and client.stdout
        while not over.is_set():
            print(*queries[searches % len(queries)], file=client.stdin, flush=True)
            line = client.stdout.readline()
            if not line or len(json.loads(line)["hits"]) != 10:
                return searches, True
            searches += 1
    return searches, client.returncode != 0


@contextmanager
def crowd(servers: list[Server], queries: np.ndarray) -> Iterator[list[tuple[int, bool]]]:
    """Clients search while this lasts. Afterwards the list has what each of them gave."""
    over = threading.Event()
    outcomes: list[tuple[int, bool]] = []
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(search_without_pause, list(servers), queries, over) for _ in range(CLIENTS)]
        try:
            yield outcomes
        finally:
            over.set()
    outcomes.extend(client.result() for client in clients)


def index(folder: str, servers: int, documents: int | None = None) -> np.ndarray:
    """Indexes WordNet, and gives its queries."""
    corpus = wordnet()
    np.save("vectors.npy", corpus.vectors[:documents])
    write_documents("documents.jsonl", corpus.documents[:documents])
    sh(f"privmul index vectors.npy --documents documents.jsonl --id-field id -n {servers} -k 1 -o {folder} --force")
    return corpus.queries


def rollout() -> None:
    queries = index("old", 4, 100_000)
    index("new", 4)
    sh("for i in 1 2 3 4; do mkdir -p $i/idx; cp old/server-$i.shard $i/idx; cp new/server-$i.shard $i; done")
    with running(*(f"{number}/idx" for number in range(1, 5))) as servers, crowd(servers, queries) as outcomes:
        steps = [("roll out", at) for at in range(4)] + [(step, at) for at in range(4) for step in ("restart", "retire")]
        for step, at in steps:
            time.sleep(4)
            folder, name = servers[at].folder, f"server-{at + 1}.shard"
            if step == "roll out":
                sh(f"cd {folder}; ln {name} old.shard; mv ../{name} .")
            elif step == "retire":
                remove(f"{folder}/old.shard")
            else:
                servers[at].stop()
                time.sleep(2)
                servers[at] = Server(folder, servers[at].port)
        time.sleep(4)
    header("clients, for a minute of rollout and restarts", "searches", "failed")
    row(CLIENTS, sum(searches for searches, _ in outcomes), sum(failed for _, failed in outcomes))


def throughput() -> None:
    queries = index("idx", 3)
    np.save("queries.npy", np.tile(queries, (4, 1)))
    with running(*(f"idx/server-{number}.shard" for number in (1, 2, 3))) as servers:
        from_file = [*search_command(servers), "--matrix", "queries.npy", "-o", "hits"]
        subprocess.run(from_file, check=True, stderr=subprocess.DEVNULL)
        before = servers[0].cpu_seconds()
        subprocess.run(from_file, check=True, stderr=subprocess.DEVNULL)
        between = servers[0].cpu_seconds()
        with crowd(servers, queries) as outcomes:
            time.sleep(30)
        crowded = sum(searches for searches, _ in outcomes) / (servers[0].cpu_seconds() - between)
    filed = 4 * len(queries) / (between - before)
    header("searches for each second of a server's CPU", f"{CLIENTS} clients", "one file of queries", "ratio")
    row("WordNet", f"{crowded:.0f}", f"{filed:.0f}", f"{crowded / filed:.2f}×")


def ask_at_once(connections: list[http.client.HTTPConnection], cases: list[tuple[bytes, bytes]]) -> None:
    for connection, (query, _) in zip(connections, cases, strict=False):
        connection.request("POST", "/v1/query", query)
    for connection, (_, expected) in zip(connections, cases, strict=False):
        if connection.getresponse().read() != expected:
            raise RuntimeError("a response is wrong")


def sixteen(precision: str, element_bytes: int) -> None:
    Path("m").mkdir()
    for number in range(2**30 // (scans.SIDE**2 * element_bytes)):
        np.save(f"m/{number:03}.npy", RANDOM.integers(-3, 4, (scans.SIDE, scans.SIDE), np.int8))
    np.save("a.npy", RANDOM.integers(-3, 4, (1, scans.SIDE)))
    sh(f"privmul store m -n 3 -k 1 --precision {precision} -o lib --force")
    cases = [scans.prepare("--matrix a.npy --pick 001", "c.npy") for _ in range(16)]
    with running("lib/server-1.shard") as [server]:
        connections = [server.connect() for _ in cases]
        ask_at_once(connections, cases)
        one, all_at_once = medians(call(lambda: ask_at_once(connections, cases[:1])), call(lambda: ask_at_once(connections, cases)), rounds=15)
    row(f"`{precision}`", duration(all_at_once), duration(one), f"{all_at_once / one:.1f}×")
    remove("m", "lib")


def sharing() -> None:
    header("one-row queries on a 1 GiB shard", "16 at once", "one", "ratio")
    for precision, element_bytes in (("quarter", 2), ("half", 4), ("single", 8)):
        sixteen(precision, element_bytes)


def small_case() -> tuple[bytes, bytes]:
    np.save("b.npy", RANDOM.standard_normal((32, 8)))
    np.save("a.npy", RANDOM.standard_normal((4, 32)))
    sh("privmul store b.npy -n 3 -k 1 -o lib --force")
    return scans.prepare("--matrix a.npy --pick b", "c.npy")


def latency() -> None:
    case = small_case()
    with running("lib/server-1.shard") as [server], scans.open_server("") as piped:
        connection = server.connect()
        over_http, over_pipe = medians(call(lambda: ask_at_once([connection], [case])), scans.exchange(piped, *case), rounds=1001)
    header("a small query", "over an open connection", "over a pipe", "more")
    row("4×32×8", duration(over_http), duration(over_pipe), duration(over_http - over_pipe))


def harass(port: int, over: threading.Event) -> None:
    """Keeps 1,000 connections that send a head slowly, a large body all but its end, or a body without end."""
    start = b"POST /v1/query HTTP/1.1\r\nHost: x\r\n"
    megabyte = bytes(2**20)
    chunk = b"100000\r\n" + megabyte + b"\r\n"
    kinds = [(start, b"X: " + 30_000 * b"x", 1), (start + b"Content-Length: 60000000\r\n\r\n", megabyte, 57), (start + b"Transfer-Encoding: chunked\r\n\r\n", chunk, 10**6)]

    def pieces(kind: int) -> Iterator[bytes]:
        head, piece, count = kinds[kind]
        yield head
        yield from (piece for _ in range(count))

    with selectors.DefaultSelector() as selector, ExitStack() as sockets:
        for number in range(1000):
            peer = sockets.enter_context(socket.create_connection(("127.0.0.1", port)))
            peer.setblocking(False)
            selector.register(peer, selectors.EVENT_WRITE, [peer, pieces(number % 3), memoryview(b"")])
        while not over.is_set():
            for key, _ in selector.select(0.1):
                peer, rest, pending = key.data
                try:
                    pending = pending or memoryview(next(rest))
                    with suppress(BlockingIOError):
                        pending = pending[peer.send(pending) :]
                    key.data[2] = pending
                except (OSError, StopIteration):
                    selector.unregister(peer)


def hostile() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))
    query, expected = small_case()
    over = threading.Event()
    answered = told_to_retry = 0
    longest = 0.0
    with running("lib/server-1.shard") as [server], ThreadPoolExecutor(1) as pool:
        attack = pool.submit(harass, server.port, over)
        try:
            for _ in range(200):
                time.sleep(0.1)
                started = time.perf_counter()
                connection = server.connect()
                connection.request("POST", "/v1/query", query)
                response = connection.getresponse()
                answered += response.read() == expected
                told_to_retry += response.status == 503 and response.getheader("Retry-After") is not None
                longest = max(longest, time.perf_counter() - started)
                connection.close()
        finally:
            over.set()
        attack.result()
        peak = server.peak_bytes()
    header("connections that send slowly or too much", "peak memory", "of 200 honest queries: answered", "told to retry", "longest wait")
    row("1,000", f"{peak / 2**20:.0f} MiB", answered, told_to_retry, duration(longest))


def main() -> None:
    for part in (rollout, throughput, sharing, latency, hostile):
        part()
