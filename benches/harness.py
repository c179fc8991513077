"""Running and timing commands, and printing tables."""

import contextlib
import os
import platform
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

DEFAULT_PRIME: int = 2**50 - 27
BASELINE: str = os.path.abspath(os.environ["BASELINE"]) if os.environ.get("BASELINE") else ""
"""The folder of another build of privmul, which is then timed beside this one."""
if BASELINE and not Path(BASELINE, "privmul").is_file():
    raise SystemExit(f"BASELINE: there is no privmul in {BASELINE}; name the folder of another build")
RANDOM: np.random.Generator = np.random.default_rng(1)

Work = Callable[[], float]
"""Does something once, and returns the seconds that count."""


def cpu_info(key: str) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(":", 1)[1].strip() for line in lines if line.split(":")[0].strip() == key), "?")


def describe_machine() -> str:
    peers = ", ".join(f"{name} {version(name)}" for name in ("python-flint", "numpy", "tenseal"))
    blas = ", ".join(f"{lib['internal_api']} {lib['version']} ({lib.get('architecture')})" for lib in threadpool_info())
    cpu = f"{cpu_info('model name')} (family {cpu_info('cpu family')}, model {cpu_info('model')})"
    return f"{cpu}, {os.cpu_count()} cores, {platform.system()} {platform.release()}; {peers}, {blas}"


@contextlib.contextmanager
def scratch() -> Iterator[None]:
    """Works in an empty folder under TMPDIR."""
    with tempfile.TemporaryDirectory(prefix="privmul-bench-") as folder, contextlib.chdir(folder):
        yield


def remove(*paths: str) -> None:
    for path in map(Path, paths):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def sh(script: str) -> str:
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"{script}\n{done.stderr}")
    return done.stdout


def call(action: Callable[[], object]) -> Work:
    def work() -> float:
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    return work


def command(script: str, *outputs: str) -> Work:
    """A shell command. Its outputs are removed first, and no earlier writing is left pending."""

    def work() -> float:
        remove(*outputs)
        os.sync()
        return call(lambda: sh(script))()

    return work


def in_both(script: str, *outputs: str) -> list[Work]:
    """A command with the baseline as `privmul`, if there is one, and then with this build."""
    return [command(f"PATH={BASELINE}:$PATH; {script}", *outputs) if BASELINE else lambda: 0.0, command(script, *outputs)]


def medians(*works: Work, rounds: int = 5) -> list[float]:
    """The median time of each. They take turns, so that a drifting machine treats them alike."""
    return [statistics.median(times) for times in zip(*([work() for work in works] for _ in range(rounds)))]


def size_of(*patterns: str) -> int:
    return sum(path.stat().st_size for pattern in patterns for path in Path().glob(pattern))


def gaussian(path: str, rows: int, cols: int, dtype: type = np.float64) -> np.ndarray:
    matrix = RANDOM.standard_normal((rows, cols), dtype=dtype)
    Path(path).parent.mkdir(exist_ok=True)
    np.save(path, matrix)
    return matrix


def relative_error(found: np.ndarray, exact: np.ndarray) -> float:
    """The worst error in any column, against that column's largest value."""
    return float((np.abs(found - exact).max(axis=0) / np.abs(exact).max(axis=0)).max())


def require_product(path: str, exact: np.ndarray) -> None:
    """A time counts only for a right answer."""
    if not np.abs(np.load(path) - exact).max() <= 1e-4 * np.abs(exact).max():
        raise RuntimeError(f"{path} is not the product")


def serve_all(servers: int, files: str = "lib/server-$i.shard") -> str:
    """A script that answers q/ into r/."""
    return f"mkdir -p r; for i in $(seq {servers}); do privmul serve-compute {files} --query q/server-$i.query -o r/$i; done"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def compare(work: str, ours: float, peer: str, theirs: float, as_time: bool = False, released: float | None = None) -> None:
    ratio = ours / theirs if as_time else theirs / ours
    shown = f"{ratio:.2f}" if ratio < 100 else f"{ratio:.0f}"
    first = [] if not released else [duration(released)]
    row(work, duration(ours), f"{peer}: {duration(theirs)}", f"{shown}× the {'time' if as_time else 'speed'}", *first)


def comparison_header(with_release: bool = False) -> None:
    header("work", "privmul", "peer", "ratio", *["baseline"] * bool(with_release and BASELINE))
