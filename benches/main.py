"""Runs the named suites, or single parts such as `speed.products`, and prints Markdown tables."""

import importlib
import sys

from harness import describe_machine, scratch

SUITES: tuple[str, ...] = ("speed", "planes", "scans", "updates", "search", "serving", "bindings", "secret", "ranks", "scale", "growth", "faults", "choices", "check", "accuracy")


def main(names: list[str]) -> None:
    if any(name.split(".")[0] not in SUITES for name in names):
        sys.exit(f"the suites are: {', '.join(SUITES)}")
    print(describe_machine())
    for name in names or ["speed"]:
        suite, _, part = name.partition(".")
        with scratch():
            getattr(importlib.import_module(suite), part or "main")()


if __name__ == "__main__":
    main(sys.argv[1:])
