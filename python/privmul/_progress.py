"""Showing how far long work has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

OnProgress: TypeAlias = Callable[[str, int, int], object]
"""It is called with a stage's name, the steps that are done, and all of them, or 0 if that is unknown."""
Progress: TypeAlias = bool | OnProgress


class ProgressLine:
    """One line on standard error, which is rewritten when it changes."""

    def __init__(self) -> None:
        self.shown = ""

    def __call__(self, stage: str, done: int, steps: int) -> None:
        line = f"privmul: {stage}" + (f" {min(done / steps, 1):.0%}" if steps else "")
        if line != self.shown:
            print("\r" + line.ljust(len(self.shown)), end="", file=sys.stderr, flush=True)
            self.shown = line

    def finish(self) -> None:
        if self.shown:
            print(file=sys.stderr, flush=True)


@contextmanager
def showing(progress: Progress) -> Iterator[OnProgress | None]:
    """The function that hears of the progress, if any does."""
    if callable(progress):
        yield progress
        return
    line = ProgressLine()
    try:
        yield line if progress else None
    finally:
        line.finish()
