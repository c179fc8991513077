"""What `update` takes, and how much of a shard `deploy.sh` then sends."""

import re
from pathlib import Path

import numpy as np
from harness import call, duration, gaussian, header, row, sh, size_of

DEPLOY: Path = Path(__file__).parent.parent / "examples/deploy.sh"


def deploy(library: str) -> int:
    """The bytes that pass both ways for server 3. The host is this machine, behind a stand-in for ssh."""
    said = sh(f"SSH=./ssh RSYNC_FLAGS=--stats {DEPLOY} {library} <(echo 3 host) srv")
    sh(f"cmp {library}/server-3.shard srv/server-3.shard")
    return sum(int(count.replace(",", "")) for count in re.findall(r"Total bytes \w+: ([\d,]+)", said))


def main() -> None:
    for index in range(200):
        gaussian(f"m/{index:03}.npy", 512, 256, np.float32)
    gaussian("new.npy", 512, 256, np.float32)
    Path("ssh").write_text('#!/bin/sh\nshift\nexec "$@"\n')
    sh("chmod +x ssh; privmul store m -n 8 -k 2 -o lib")
    header("change", "`update`", "a shard", "sent to its host", "of the shard")
    for name, flags in (("Add one", "--add new.npy"), ("Replace one", "--replace 100=new.npy"), ("Remove the first", "--remove 000")):
        sh("rm -rf srv next")
        deploy("lib")
        seconds = call(lambda: sh(f"privmul update lib -o next {flags}"))()  # noqa: B023
        sent, size = deploy("next"), size_of("next/server-3.shard")
        row(name, duration(seconds), f"{size / 1e6:.3g} MB", f"{sent / 1e6:.3g} MB", f"{100 * sent / size:.2f}%")
