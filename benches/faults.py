"""What a liar, stragglers and a crowd of clients cost."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from harness import (BASELINE, call, command, compare, comparison_header, duration, gaussian, in_both, medians, require_product,
                     row, serve_all, sh)


def liar() -> None:
    a, b = gaussian("a.npy", 4096, 256), gaussian("b.npy", 256, 4096)
    sh("privmul store b.npy -n 8 -k 2 -o lib --force; privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q")
    sh(serve_all(8))
    # Server 2 answers a query with one altered row; the last row is the one that is found latest.
    for name, place in (("first", 0), ("last", -1)):
        query = json.loads(sh("privmul inspect --json q/server-2.query"))
        query["share"][place][0] = 0
        Path("altered.json").write_text(json.dumps(query))
        sh("privmul pack altered.json | privmul serve-compute lib/server-2.shard -o lie")
        decode = "privmul decode --ticket t r/[13-8] {} -o c.npy --report report.json"
        honest, old, lying = medians(command(decode.format("r/2"), "c.npy"), *in_both(decode.format("lie"), "c.npy"), rounds=11)
        require_product("c.npy", a @ b)
        if json.loads(Path("report.json").read_text())["liars"] != [2]:
            raise RuntimeError("the liar was not named")
        compare(f"`decode` of 8 responses of 4096², one lying in its {name} row", lying, "all honest", honest, True, old)


def roster(name: str, delayed: tuple[int, ...]) -> str:
    lines = (f"{i} {'sleep 30; ' * (i in delayed)}privmul serve-compute lib/server-{i}.shard\n" for i in range(1, 9))
    Path(name).write_text("".join(lines))
    return f"privmul run --library lib --servers {name}"


def stragglers() -> None:
    a, b = gaussian("a.npy", 512, 1024), gaussian("b.npy", 1024, 1024)
    sh("privmul store b.npy -n 8 -k 2 -o lib --force")
    runs = [roster(name, delayed) + " --pick 1 --matrix a.npy -o c.npy" for name, delayed in (("prompt", ()), ("slow", (1, 5)))]
    prompt, old, slow = medians(command(runs[0], "c.npy"), *in_both(runs[1], "c.npy"), rounds=21)
    require_product("c.npy", a @ b)
    compare("`run`, 512×1024×1024, with 2 of 8 servers delayed by 30 s", slow, "none delayed", prompt, True, old)


def crowd() -> None:
    library = [gaussian(f"m/{index}.npy", 384, 512) for index in range(6)]
    inputs = [gaussian(f"clients/{client}.npy", 16, 384) for client in range(200)]
    sh("privmul store m -n 8 -k 2 -o lib --force")
    run = roster("prompt", ())

    def ask(client: int, folder: str) -> None:
        sh(f"PATH={folder}$PATH; {run} --pick '#{client % 6 + 1}' --matrix clients/{client}.npy -o clients/{client}-product.npy")
        require_product(f"clients/{client}-product.npy", inputs[client] @ library[client % 6])

    def everyone(pool: ThreadPoolExecutor, folder: str) -> None:
        list(pool.map(ask, range(200), [folder] * 200))

    with ThreadPoolExecutor(16) as pool:
        old, ours = medians(call(partial(everyone, pool, f"{BASELINE}:")) if BASELINE else lambda: 0.0, call(partial(everyone, pool, "")), rounds=3)
    row("200 clients, 16 at a time, on the same shards", duration(ours), "", "every product right", *[duration(old)] * bool(old))


def main() -> None:
    comparison_header(with_release=True)
    for part in (liar, stragglers, crowd):
        part()
