"""Servers behind URLs, and a `search --stream` that stays open."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def listening(folder: str) -> Iterator[list[str]]:
    """The URLs of a server for each of three shards."""
    with ExitStack() as stack:
        urls = []
        for number in (1, 2, 3):
            words = ["privmul", "serve-compute", f"{folder}/server-{number}.shard", "--listen", "127.0.0.1:0"]
            server = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
            stack.callback(server.terminate)
            assert server.stdout
            urls.append(server.stdout.readline().strip())
        yield urls


@contextmanager
def streaming(folder: str, urls: list[str], *flags: str) -> Iterator[Callable[[str], str]]:
    """A function from a line of input to its line of hits."""
    words = ["privmul", "--quiet", "search", "--library", folder, "--stream", *flags]
    words += [word for url in urls for word in ("--server", url)]
    pipe = subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as search:

        def ask(line: str) -> str:
            assert search.stdin and search.stdout
            print(line, file=search.stdin, flush=True)
            hits = search.stdout.readline()
            if not hits:
                raise RuntimeError("the search failed")
            return hits

        yield ask
