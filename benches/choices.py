"""How good `--split auto` is, and what the strategies cost."""

import json
from dataclasses import dataclass

import numpy as np

from harness import command, duration, gaussian, header, medians, remove, require_product, row, serve_all, sh, size_of

SERVERS: int = 16
LINKS: dict[str, float] = {"125M": 125e6, "10G": 10e9}
SHAPES: tuple[tuple[int, int, int], ...] = (
    (1, 2048, 2048), (64, 384, 1536), (1024, 1024, 1024), (8192, 256, 64), (256, 8192, 256), (2048, 64, 2048), (32, 512, 16384),
)


@dataclass
class Measured:
    upload: int
    download: int
    query: float
    serve: float
    decode: float

    def seconds(self, bandwidth: float) -> float:
        """The servers work side by side; the link is not real, so its time follows from the bytes."""
        return self.query + self.serve + self.decode + (self.upload + self.download) / bandwidth


def ticket() -> dict:
    return json.loads(sh("privmul inspect --json t"))


def ask(flags: str) -> str:
    return f"privmul query --library lib --pick '#2' {flags} --ticket t -o q"


def measure(flags: str, held: str, exact: np.ndarray) -> Measured:
    query = medians(command(ask(flags), "q", "t", "r"))[0]
    sh(serve_all(ticket()["threshold"], held))
    serve, decode = medians(command(f"i=1; privmul serve-compute {held} --query q/server-1.query -o response", "response"),
                         command("privmul decode --ticket t r/* -o c.npy", "c.npy"))
    require_product("c.npy", exact)
    return Measured(size_of("q/*"), size_of("r/*"), query, serve, decode)


def in_bytes(size: int) -> str:
    return f"{size / 1e9:.3g} GB" if size > 1e9 else f"{size / 1e6:.3g} MB" if size > 1e6 else f"{size / 1e3:.3g} kB"


def splits() -> None:
    header("shape", *(f"at {link}B/s: auto, best, ratio" for link in LINKS))
    for rows, inner, cols in SHAPES:
        remove("m")
        library, a = [gaussian(f"m/{index}.npy", inner, cols, np.float32) for index in range(4)], gaussian("a.npy", rows, inner)
        sh(f"privmul store m -n {SERVERS} -k 2 -o lib --force")
        options = json.loads(sh(f"privmul plan --library lib --rows {rows} --strategy compact --json"))["options"]
        names = ["{}x{}".format(*option["split"]) for option in options]
        measured = {name: measure(f"--matrix a.npy --split {name}", "lib/server-$i.shard", a @ library[1]) for name in names}
        cells = []
        for link, bandwidth in LINKS.items():
            sh(ask(f"--matrix a.npy --split auto --bandwidth {link}"))
            auto = "{}x{}".format(*ticket()["form"]["scheme"]["split"])
            seconds = {name: figures.seconds(bandwidth) for name, figures in measured.items()}
            best = min(seconds, key=seconds.__getitem__)
            ratio = seconds[auto] / seconds[best]
            cells.append(f"{auto}, {best}, {ratio:.2f}×")
        row(f"{rows}×{inner}×{cols}", *cells)


def strategies() -> None:
    remove("m")
    right = [gaussian(f"m/{index}.npy", 1024, 1024, np.float32) for index in range(8)]
    left = [gaussian(f"w/{index}.npy", 512, 1024, np.float32) for index in range(8)]
    sh("privmul store m -n 8 -k 2 -o lib --force; privmul store w --left-of lib -o left --force")
    precompute = "privmul precompute {left,lib}/server-$i.shard -o left/server-$i.table"
    making = medians(command(f"i=1; {precompute}", "left/server-1.table"), rounds=3)[0]
    sh(f"for i in 2 3 4 5; do {precompute}; done")
    own, stored = "--matrix w/0.npy", "--left-library left --left-pick '#1'"
    header("left factor", "strategy", "P", "a server stores", "upload", "download", "`query`", "one server", "`decode`")
    for flags, strategy, held in ((own, "compact", ["lib/server-$i.shard"]), (own, "wide", ["lib/server-$i.shard"]),
                                  (stored, "compact", ["lib/server-$i.shard", "left/server-$i.shard"]), (stored, "lookup", ["left/server-$i.table"])):
        found = measure(f"{flags} --strategy {strategy}", " ".join(held), left[0].astype(float) @ right[1])
        sizes = (size_of(*(name.replace("$i", "1") for name in held)), found.upload, found.download)
        row("own" if flags == own else "stored", f"`{strategy}`", ticket()["threshold"],
            *map(in_bytes, sizes), *map(duration, (found.query, found.serve, found.decode)))
    print(f"\nOne server's `precompute` takes {duration(making)}.")


def lean() -> None:
    """`lean` against `compact` at the same K, and on the same servers. Each has two to spare."""
    remove("m")
    right = [gaussian(f"m/{index:02}.npy", 2000, 1000, np.float32) for index in range(40)]
    header("rows", "strategy", "N, K", "P", "all shards", "upload", "download", "`query`", "one server", "`decode`")
    for rows in (1, 512):
        a = gaussian("a.npy", rows, 2000)
        for strategy, servers, k, bands in (("compact", 32, 10, 1), ("compact", 14, 4, 1), ("lean", 14, 10, 1), ("lean", 14, 10, 10)):
            sh(f"privmul store m -n {servers} -k {k} --column-bands {bands} -o lib --force")
            found = measure(f"--matrix a.npy --strategy {strategy}", "lib/server-$i.shard", a @ right[1])
            row(rows, f"`{strategy}`" + (f", {bands} column bands" if bands > 1 else ""), f"{servers}, {k}", ticket()["threshold"],
                *map(in_bytes, (size_of("lib/*.shard"), found.upload, found.download)), *map(duration, (found.query, found.serve, found.decode)))


def main() -> None:
    splits()
    strategies()
    lean()
