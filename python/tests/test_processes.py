"""Threads, fork, Ctrl-C and progress."""

import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import privmul

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def test_threads_share_a_client_and_their_calls_overlap(indexed, serve, proxy, vectors):
    together = threading.Barrier(4, timeout=60)

    def when_all_have_come(_, response):
        together.wait()
        return response

    urls = serve(indexed)
    urls[0] = proxy(urls[0], when_all_have_come)
    with privmul.connect(urls) as client, ThreadPoolExecutor(4) as threads:
        for rows in ([0, 1, 2, 3], [4, 5, 6, 7]):
            assert list(threads.map(lambda row: client.search(vectors[row], top=1)[0].index, rows)) == rows
        assert client.bytes_sent == 3 * client.servers[0].bytes_sent > 0


def in_a_child(work):
    """Whether it returned True there."""
    child = os.fork()
    if child == 0:
        signal.alarm(60)
        try:
            os._exit(0 if work() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def test_masks_are_fresh_after_fork_and_the_parent_goes_on(serve, proxy, command):
    # It is large enough to need the pool's threads, which a child does not inherit.
    matrix = np.random.default_rng(5).integers(-9, 9, (300, 300))
    seen = []
    urls = serve(privmul.store({"m": matrix}, "lib", n=3, k=1))
    urls[0] = proxy(urls[0], lambda query, response: seen.append(query) or response)
    client = privmul.connect(urls)

    def ask():
        return np.array_equal(client.multiply(matrix, "m"), matrix @ matrix)

    assert ask()
    assert in_a_child(ask)
    assert in_a_child(lambda: ask() and in_a_child(ask))
    assert in_a_child(lambda: client.close() is None)
    assert ask() and client.failed == []

    frames = [json.loads(command("inspect", "--json", stdin=query)) for query in seen]
    assert len(frames) == 5
    for part in (
        lambda frame: frame["share"][0][0],
        lambda frame: frame["selectors"][0][0],
        lambda frame: frame["token"],
    ):
        assert len(set(map(part, frames))) == 5


def test_a_child_may_let_go_of_its_parents_servers(models):
    servers = [privmul.serve(path) for path in models.paths]
    client = privmul.connect([server.url for server in servers])

    def ask_and_let_go():
        product = client.multiply([5, -7], "second")
        servers.clear()
        return product.tolist() == [10, -26]

    assert in_a_child(ask_and_let_go)
    for server in servers:
        server.close()


def ctrl_c(*_):
    os.kill(os.getpid(), signal.SIGINT)


def test_ctrl_c_stops_an_index_and_leaves_nothing():
    vectors = np.random.default_rng(6).standard_normal((200_000, 64), np.float32)
    stages = []

    def progress(stage, *_):
        stages.append(stage)
        ctrl_c()

    with pytest.raises(KeyboardInterrupt):
        privmul.index(vectors, "idx", n=3, k=1, progress=progress)
    assert "encoding" not in stages and not list(Path().glob("idx/*")) and not list(Path().glob("idx/.*"))


def test_ctrl_c_stops_a_wait_and_the_client_goes_on(models, serve, proxy):
    answering = threading.Event()

    def stall_once(_, response):
        if not answering.is_set():
            ctrl_c()
            answering.wait()
        return response

    urls = serve(models)[:3]
    urls[0] = proxy(urls[0], stall_once)
    with privmul.connect(urls) as client:
        with pytest.raises(KeyboardInterrupt):
            client.multiply([5, -7], "second")
        answering.set()
        assert client.multiply([5, -7], "second").tolist() == [10, -26]


def test_ctrl_c_stops_a_vote():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        threading.Timer(0.2, ctrl_c).start()
        with pytest.raises(KeyboardInterrupt):
            privmul.connect([f"{url}/a", f"{url}/b"])


@pytest.mark.filterwarnings("ignore::privmul.AccuracyWarning")
def test_other_threads_run_while_it_works():
    vectors = np.random.default_rng(7).standard_normal((30_000, 32))
    with ThreadPoolExecutor(1) as threads:
        working = threads.submit(privmul.index, vectors, n=3, k=1)
        turns = 0
        while not working.done():
            turns += 1
            time.sleep(0.001)
        assert working.result().count == 30_000 and turns > 20


def test_progress_is_shown_only_where_it_is_asked_for(capsys):
    privmul.store({"a": [1]}, n=3, k=1)
    assert capsys.readouterr().err == ""
    privmul.store({"a": [1]}, n=3, k=1, progress=True)
    assert "privmul: encoding 100%" in capsys.readouterr().err
