"""Errors beside float32's, each as the worst in any column against that column's largest value."""

import json
from pathlib import Path

import numpy as np

from harness import RANDOM, header, relative_error, remove, row, sh

CLINIC: Path = Path(__file__).resolve().parent.parent / "testdata" / "clinic"


def private_product(precision: str, stored: bool, rows: int) -> tuple[np.ndarray, float]:
    """a.npy times the matrix b of the folder m, and the stated bound."""
    sh(f"privmul store m -n 4 -k 1 --precision {precision} -o lib --force")
    left = "--matrix a.npy"
    if stored:
        sh("privmul store a.npy --left-of lib -o left --force")
        left = "--left-library left --left-pick a"
    sh(f"privmul run --library lib --pick b {left} -o c.npy --report report.json")
    return np.load("c.npy")[:rows], json.loads(Path("report.json").read_text())["error_bound"]


def compare(name: str, a: np.ndarray, b: np.ndarray, others: list[np.ndarray], both_problems: bool = True) -> None:
    remove("m")
    Path("m").mkdir()
    np.save("a.npy", a)
    for stem, matrix in [("b", b), *((f"other-{index}", other) for index, other in enumerate(others))]:
        np.save(f"m/{stem}.npy", matrix)
    exact = a.astype(np.longdouble) @ b.astype(np.longdouble)
    cells = [relative_error(a.astype(np.float32) @ b.astype(np.float32), exact)]
    for precision in ("single", "double"):
        results = [private_product(precision, stored, len(a)) for stored in (False, True)[: 1 + both_problems]]
        if any(np.abs(found - exact).max() > bound for found, bound in results):
            raise RuntimeError(f"{name}: the error is above the stated bound")
        cells.append(max(relative_error(found, exact) for found, _ in results))
        cells.append(max(bound for _, bound in results) / float(np.abs(exact).max()))
    row(name, *(f"{cell:.1e}" for cell in cells))


def narrow(name: str, a: np.ndarray, b: np.ndarray) -> None:
    remove("m")
    Path("m").mkdir()
    np.save("a.npy", a)
    np.save("m/b.npy", b)
    cells = []
    for precision in ("half", "quarter"):
        found, bound = private_product(precision, False, len(a))
        if np.abs(found - a @ b).max() > bound:
            raise RuntimeError(f"{name}: the error is above the stated bound")
        cells += [relative_error(found, a @ b), bound / float(np.abs(a @ b).max())]
    row(name, *(f"{cell:.1e}" for cell in cells))


def read(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, dtype=str, ndmin=2)[:, 1:].astype(float)


def main() -> None:
    header("case", "float32", "single", "its bound", "double", "its bound")
    models = {path.stem: read(path) for path in sorted(CLINIC.glob("models/*.csv"))}
    for name, model in models.items():
        compare(f"clinic, {name}", read(CLINIC / "patients.csv"), model, [other for other in models.values() if other is not model])
    normal = RANDOM.standard_normal
    for inner in (32, 512, 4096):
        compare(f"Gaussian 30×{inner}×1024", normal((30, inner)), normal((inner, 1024)), [normal((inner, 1024))])
    scales = np.logspace(-6, 6, 4096)
    a, b, plain = normal((30, 4096)) * scales, normal((4096, 1024)) / scales[:, None], normal((4096, 1024))
    compare("Scaled: the same with features from 1e-6 to 1e6, and weights mirrored", a, b, [])
    compare("Scaled, in a library with a Gaussian matrix", a, b, [plain], both_problems=False)
    compare("Gaussian, in a library with the scaled matrix", normal((30, 4096)), plain, [b], both_problems=False)
    compare("Gaussian 30×1,000,000×4", normal((30, 10**6)), normal((10**6, 4)), [])
    header("case", "half", "its bound", "quarter", "its bound")
    narrow("clinic, logistic", read(CLINIC / "patients.csv"), models["logistic"])
    for inner in (32, 512, 2048):
        narrow(f"Gaussian 30×{inner}×1024", normal((30, inner)), normal((inner, 1024)))
