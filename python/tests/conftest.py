import contextlib
import http.server
import json
import os
import subprocess
import threading
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import privmul

ROOT = Path(__file__).resolve().parents[2]
PRIVMUL = os.environ.get("PRIVMUL", str(ROOT / "target/debug/privmul"))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def command():
    """Runs the privmul command, and gives its standard output."""

    def run(*words, stdin=b""):
        done = subprocess.run([PRIVMUL, "-q", *map(str, words)], input=stdin, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    return run


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(cleanup):
    """The URLs of a server for each shard."""
    return lambda published: [cleanup.enter_context(privmul.serve(path)).url for path in published.paths]


@pytest.fixture
def vectors():
    return np.random.default_rng(1).standard_normal((300, 16))


@pytest.fixture
def documents():
    return [{"id": f"d{row}", "year": 2000 + row % 25, "text": f"text {row}"} for row in range(300)]


@pytest.fixture
def indexed(vectors, documents):
    return privmul.index(vectors, "idx", n=3, k=1, documents=documents, id_field="id", filter_fields=["year"])


@pytest.fixture
def models():
    return privmul.store({"first": [[1, 2], [3, 4]], "second": [[2, -1], [0, 3]]}, "lib", n=4, k=1)


@pytest.fixture
def lie(command):
    """A response with another first value, and checksums that are valid for it."""

    def changed(response):
        frame = json.loads(command("inspect", "--json", stdin=response))
        row = frame.get("slots", [frame])[0]["values"][0]
        row[0] = abs(row[0] - 1)
        return command("pack", stdin=json.dumps(frame).encode())

    return changed


@pytest.fixture
def proxy(cleanup):
    """The URL of a proxy for a server, which passes each query and its response through a function."""

    def start(url, meddle):
        class Handler(http.server.BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_GET(self):
                self.reply(self.forward(None))

            def do_POST(self):
                query = self.rfile.read(int(self.headers["Content-Length"]))
                self.reply(meddle(query, self.forward(query)))

            def forward(self, body):
                with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + self.path, body) as reply:
                    return reply.read()

            def reply(self, body):
                with contextlib.suppress(OSError):
                    self.send_response(200)
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        cleanup.callback(server.server_close)
        cleanup.callback(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}"

    return start
