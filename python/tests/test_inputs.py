"""Arrays, lists and frames, as people have them."""

import subprocess
import sys
import textwrap
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import privmul

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g", ">f4", ">i8"]
LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=1)[:, ::2],
    "reversed": lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    "field of records": lambda array: np.rec.fromarrays([np.zeros(array.shape, "u1"), array])["f1"],
    "misaligned": lambda array: np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1).reshape(array.shape),
}


def product(left, right, pick=0, **options):
    library = privmul.store({"b": right}, n=3, k=1, **options)
    ticket, queries = privmul.query(library, left, pick)
    return privmul.decode(ticket, map(privmul.serve_compute, library.shards, queries))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", TYPES)
def test_every_type_and_layout_gives_the_same_product_and_the_same_index(dtype, layout):
    plain = np.random.default_rng(2).integers(0, 2 if dtype == "?" else 100, (20, 5))
    array = LAYOUTS[layout](plain.astype(dtype))
    assert np.array_equal(product(array, array.T), plain @ plain.T)
    assert privmul.index(array, n=3, k=1).id == privmul.index(plain, n=3, k=1).id


def test_an_array_that_repeats_its_memory_is_read_whole():
    assert product(np.broadcast_to(np.int8([1, 2]), (3, 2)), np.broadcast_to(np.float16(4), (2, 2))).tolist() == [[12, 12]] * 3


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_nan_is_reported_at_its_place_in_every_layout(layout):
    array = np.ones((4, 3), "f2")
    array[2, 1] = array[3, 0] = np.nan
    with pytest.raises(privmul.NotFiniteError, match=r"at \[2, 1\]"):
        product(LAYOUTS[layout](array), np.ones((3, 1)))


def test_reals_are_near_and_large_integers_exact():
    left, right = np.random.default_rng(3).standard_normal((2, 6, 6))
    assert np.allclose(product(left, right), left @ right, atol=1e-5)
    large = 2**63 + 1
    assert product([[large, -1]], [[3], [1]], precision="double").tolist() == [[3 * large - 1]]
    assert product(np.array([[large]], "u8"), [[2]], precision="double").tolist() == [[2 * large]]


def peak_kilobytes(statement):
    """The most memory that no file backs, beyond that before it, while a process runs the statement."""
    program = f"""
        import threading, time, numpy as np, pandas as pd, privmul
        def anonymous():
            return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("RssAnon"))
        def watch():
            while True:
                peaks.append(anonymous())
                time.sleep(0.002)
        mapped = np.load("mapped.npy", mmap_mode="r")
        peaks = [anonymous()]
        threading.Thread(target=watch, daemon=True).start()
        {statement}
        print(max(peaks) - peaks[0])
    """
    return int(subprocess.check_output([sys.executable, "-Wignore", "-c", textwrap.dedent(program)]))


def test_a_memory_map_is_not_copied():
    # The file has 82 MB, and so has the matrix in the field.
    np.save("mapped.npy", np.random.default_rng(4).integers(-9, 9, (40_000, 256), "i1").astype(">f8", order="F"))
    assert peak_kilobytes('privmul.index(mapped, "idx", n=2, k=1)') < 70_000
    assert peak_kilobytes('privmul.store({"m": mapped}, "lib", n=2, k=1)') < 80_000 + 40_000

    # Of the left factor only the named column enters the field, beside the intercept's ones.
    weights = 'pd.DataFrame({"y": [2, 1]}, index=["x7", "intercept"])'
    frame = 'pd.DataFrame(mapped, columns=[f"x{at}" for at in range(256)], copy=False)'
    assert peak_kilobytes(f'privmul.query(privmul.store({{"m": {weights}}}, n=3, k=1), {frame}, "m")') < 40_000


@pytest.fixture
def client(serve):
    weights = pd.DataFrame({"risk": [2, 3, 100], "cost": [1, 0, 0]}, index=["age", "weight", "intercept"])
    with privmul.connect(serve(privmul.store({"model": weights}, "lib", n=3, k=1))) as client:
        yield client


def test_a_frames_columns_are_matched_by_name_and_the_others_may_hold_anything(client):
    patients = pd.DataFrame(
        {"note": ["a", None], "Weight": pd.array([70, 80], "Int64"), "gap": [np.nan, 1], "age": [30, 40]},
        index=pd.Index(["ann", "bob"], name="patient"),
    )
    expected = pd.DataFrame({"risk": [370, 420], "cost": [30, 40]}, index=patients.index)
    pd.testing.assert_frame_equal(client.multiply(patients, "model"), expected)
    pd.testing.assert_series_equal(client.multiply(patients.loc["bob"], "model"), expected.loc["bob"])


def test_a_column_that_is_needed_must_be_there_and_hold_numbers(client):
    with pytest.raises(privmul.ShapeError, match='no column "weight"'):
        client.multiply(pd.DataFrame({"age": [1], "height": [2]}), "model")
    with pytest.raises(privmul.NotFiniteError, match='column "age" has no finite number in row 1'):
        client.multiply(pd.DataFrame({"age": pd.array([1, None], "Int64"), "weight": [2, 3]}), "model")
    with pytest.raises(privmul.InputError, match='column "age" does not hold numbers'):
        client.multiply(pd.DataFrame({"age": ["1"], "weight": [2]}), "model")
    assert client.bytes_sent == 0


def test_a_match_by_position_is_warned_of_unless_it_is_asked_for(client):
    with pytest.warns(privmul.InputWarning, match="matched by position") as caught:
        assert client.multiply([30, 70], "model").tolist() == [370, 30]
    assert caught[0].filename == __file__
    frame = pd.DataFrame({"weight": [30], "age": [70], "one": [1]})
    assert client.multiply(frame, "model", by_position=True).to_numpy().tolist() == [[370, 30]]


def test_frames_give_ids_features_and_documents(serve):
    vectors = pd.DataFrame({"east": [1.0, 0.0], "north": [0.0, 1.0]}, index=["e", "n"])
    documents = pd.DataFrame({"year": pd.array([2020, None], "Int64"), "day": pd.to_datetime(["2020-01-02", None])})
    with privmul.connect(serve(privmul.index(vectors, "idx", n=3, k=1, documents=documents))) as client:
        (hit,) = client.search(pd.Series({"north": 0.1, "east": 2.0}), top=1)
        assert (hit.id, hit.document) == ("e", {"year": 2020, "day": "2020-01-02T00:00:00"})
        assert client.get("n") == {"year": None, "day": None}


def test_labels_that_are_numbers_are_matched_as_the_command_and_pandas_match_them():
    def weights(index):
        return pd.DataFrame({"y": [1, 10, 100]}, index=index)

    assert product(pd.DataFrame([[1, 2, 3]]), weights([2, 0, 1])).tolist() == [[213]]
    with pytest.warns(privmul.InputWarning, match="order of their numbers"):
        assert product(pd.DataFrame([[1, 2, 3]], columns=[2, 0, 1]), weights(None)).tolist() == [[132]]
    assert product(pd.DataFrame([[1, 2, 3]]), weights(None)).tolist() == [[321]]
    assert product([pd.Series({"c": 3, "a": 1, " b": 2})], weights(["a", "b", "c"])).tolist() == [[321]]


BIG = 2**53 + 1


@pytest.mark.parametrize("options", [{"precision": "double"}, {"modular": True}])
@pytest.mark.parametrize("unused", [0.5, np.nan, None, "text", np.uint64(2**63), 10**400, Decimal("sNaN")])
def test_a_column_that_is_not_used_costs_an_integer_no_digit(unused, options):
    weights = pd.DataFrame({"y": [1, -1, 0]}, index=["a", "b", "c"])
    is_object = unused is None or type(unused) is int
    frame = pd.DataFrame({"a": [BIG], "z": pd.Series([unused], dtype=object if is_object else None), "b": BIG - 1, "c": 3.0})
    assert product(frame, weights, **options).tolist() == [[1]]
    assert product(frame.astype(object).iloc[0], weights, **options).tolist() == [[1]]


@pytest.mark.parametrize(
    "row",
    [[BIG, float(BIG - 1)], [Decimal(BIG), Fraction(BIG - 1)], np.array([BIG, BIG - 1], np.longdouble)],
    ids=["beside a float", "decimal and fraction", "longdouble"],
)
def test_an_integer_keeps_its_last_digit_in_any_type_that_holds_it(row):
    assert product([row], [[1], [-1]], precision="double").tolist() == [[int(row[0]) - int(row[1])]]


def test_a_fraction_in_a_column_that_is_used_makes_the_product_real():
    frame = pd.DataFrame({"a": [BIG], "b": [0.5]})
    assert np.allclose(product(frame, [[1], [1]]), BIG)


def test_an_array_that_no_memory_could_hold_is_refused_at_once():
    endless = np.broadcast_to(1.5, (2, 10**17))
    for call in (lambda: product(endless, [[1]]), lambda: product([[1]], endless), lambda: privmul.index(endless, n=3, k=1)):
        with pytest.raises(privmul.OutOfMemoryError):
            call()


def test_lists_of_small_floats_and_views_of_numbers_are_matrices():
    assert product([np.float16([3, 1])], memoryview(np.array([[2.0], [1.0]]))).tolist() == [[7]]
    with pytest.raises(privmul.InputError, match="an array of records"):
        product(np.ma.array(np.zeros(2, "i4,i4"), mask=[(0, 1), (0, 0)]), [[1]])


@pytest.mark.filterwarnings("ignore::privmul.InputWarning")
@pytest.mark.parametrize("ones", [1, 1.0], ids=["one type", "two types"])
def test_numbered_columns_that_have_the_intercepts_ones_are_all_used(ones):
    weights = pd.DataFrame({"y": [100, 10, 1]}, index=["intercept", "0", "1"])
    assert product(pd.DataFrame([[ones, 2, 3], [ones, 4, 5]]), weights).tolist() == [[123], [145]]
