"""Values of every ordinary type come back as they went in, or are refused by name."""

import collections
import datetime
import decimal
import fractions
import gc
import io
import itertools
import json
import pathlib
import tempfile
import tracemalloc

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import jmoea
from jmoea import algorithms
from jmoea.results import tables
from jmoea.storage.outputs import OutputWriter, read_outputs
from jmoea.variables import Choice, Real

LOOKALIKES = [0, 1, 2, 1.0, 0.5, True, False, None, "0", "1", "2", "1.0", "True", "None", "NA", ""]
WORDS = st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=4)
SIMPLE = st.sampled_from(LOOKALIKES) | st.integers() | st.floats(allow_nan=False) | WORDS
DTYPES = arrays.scalar_dtypes().map(lambda dtype: dtype.newbyteorder("="))
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=1, max_side=2))
SINGLE = (
    SIMPLE
    | st.sampled_from([2**60 + 1, 3_000_000_000, 1700000001.5, np.inf, np.nan, pathlib.Path("a/b")])
    | st.binary(max_size=3)
    | st.complex_numbers()
    | st.datetimes().map(lambda moment: moment.replace(fold=0))
    | st.dates()
    | st.timedeltas(datetime.timedelta(-9), datetime.timedelta(9))
    | st.decimals(allow_nan=False)
    | st.fractions()
    | ARRAYS
    | ARRAYS.map(lambda array: array.flat[0]).filter(lambda value: value.dtype.kind not in "mM")
    | ARRAYS.map(lambda array: np.ma.array(array, mask=np.arange(array.size) % 2))
)
VALUES = st.recursive(
    SINGLE,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.lists(inner, max_size=2).map(tuple)
        | st.dictionaries(st.sampled_from(["a", "$", "$array"]), inner, max_size=2)
        | st.dictionaries(st.integers(0, 3), inner, max_size=2)
    ),
    max_leaves=4,
)


def same(a, b):
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ma.MaskedArray):
        return same(a.data, b.data) and same(np.ma.getmaskarray(a), np.ma.getmaskarray(b))
    if isinstance(a, np.ndarray | np.generic):
        return (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return repr(a) == repr(b)


def small(problem):
    return algorithms.GDE3(problem, 4)


def posed(fn, space=None):
    return jmoea.Problem.from_simulator(fn, space or {"t": Real(0, 1)}, minimize=["a", "b"])


def solve(problem, **options):
    return jmoea.minimize(problem, **{"evaluations": 4, "algorithm": small} | options)


def with_choice(options):
    try:
        return posed(dict, {"c": Choice(options)})
    except ValueError as error:
        assert "variable 'c'" in str(error) and "distinct" in str(error)
        return None


@given(st.lists(VALUES.filter(lambda v: not isinstance(v, np.generic)), min_size=1, max_size=4))
@example([0.5, 1, 8])
@example([False, 2, 3])
@example([1, 1.0, "sqrt"])
@example([2**60 + 1, 0.5])
@example([None, 2, 3, 1])
def test_a_simulator_gets_each_option_as_typed(options):
    if problem := with_choice(options):
        for index, option in enumerate(options):
            assert same(problem.decode([index], plain=True)["c"], option)
            assert problem.encode(problem.decode(np.array([index], float))) == index


def test_options_that_differ_only_in_type_are_allowed_among_others():
    problem = with_choice([1, 1.0, True, "sqrt"])
    assert [problem.encode({"c": c})[0] for c in (1, 1.0, True, "sqrt")] == [0, 1, 2, 3]


@settings(max_examples=200)
@given(
    st.lists(SIMPLE, min_size=1, max_size=4), st.lists(st.integers(0, 3), min_size=1, max_size=4)
)
@example(["1", "2", "0"], [0, 1, 2])
@example(["1", 1], [0])
@example([None, 2, 3, 1], [1, 2])
@example([1, 1.0, "sqrt"], [0, 1])
def test_an_option_comes_back_from_a_csv_file_or_is_refused(options, rows):
    if options.count(None) > 1 or not (problem := with_choice(options)):
        return
    x = np.array(rows, float)[:, None] % len(options)
    table = tables.table(problem, x, np.zeros((len(x), 2)), x[:, :0])
    np.testing.assert_array_equal(problem.encode(table), x)
    for reading in ({}, {"dtype": str, "keep_default_na": False}):
        try:
            found = problem.encode(pd.read_csv(io.StringIO(table.to_csv()), **reading))
        except ValueError as error:
            assert "variable 'c'" in str(error)
        else:
            np.testing.assert_array_equal(found, x)


@pytest.mark.parametrize(
    "options",
    [[None, "l1"], [None, 2, 3, 1], ["10", "20"], [(1, 2), (3,)], [1, 1.0, "sqrt"], [0.1, 1 / 3]],
)
def test_what_is_not_ambiguous_is_not_refused(options):
    problem, x = with_choice(options), np.arange(len(options), dtype=float)[:, None]
    text = tables.table(problem, x, np.zeros((len(x), 2)), x[:, :0]).to_csv()
    np.testing.assert_array_equal(problem.encode(pd.read_csv(io.StringIO(text))), x)


def test_an_integer_that_may_be_an_option_or_an_index_is_refused():
    with pytest.raises(ValueError, match=r"variable 'c': 2 could stand for 2 or 3"):
        with_choice([None, 2, 3, 1]).encode({"c": np.int64(2)})
    with pytest.warns(
        RuntimeWarning, match="option 1099511627777, which a JAX function gets rounded"
    ):
        jmoea.Problem.over({"c": Choice([1, 2**40 + 1])}, lambda d: [d["c"], -d["c"]])


@given(VALUES.filter(lambda value: value is not None))
def test_a_host_function_gets_its_args(value):
    def simulate(x, args):
        received.append(args)
        return x

    received = []
    problem = jmoea.Problem.from_numpy(simulate, [0, 0], 1, 2, args=value)
    solve(problem)
    problem.evaluate([0, 0]).block_until_ready()
    assert len(received) == 2 and all(same(own, value) for own in received)


NAMES = (f"run-{number}.npz" for number in itertools.count())


@given(st.lists(VALUES, min_size=1, max_size=4))
@example([np.datetime64("2020-01-02T03:04:05.000000006"), np.ma.array([1, 2], mask=[0, 1])])
@example([decimal.Decimal("0.10"), fractions.Fraction(1, 3), {1, 2}, range(3)])
def test_outputs_come_back_from_a_checkpoint(values):
    problem = posed(lambda d: {"a": d["t"], "b": -d["t"], "kept": values})
    path = next(NAMES)
    for _ in range(2):
        assert all(same(row, values) for row in solve(problem, checkpoint=path).trials.kept)


@pytest.mark.parametrize(
    "value",
    [
        2**60 + 1,
        np.datetime64("2020-01-02T03:04:05.000000006"),
        np.ma.masked,
        pd.Timestamp("2020-01-02", tz="Europe/Paris"),
        "text",
    ],
    ids=str,
)
def test_an_output_that_only_some_calls_return_keeps_its_value(value):
    problem = posed(
        lambda d: {"a": d["t"], "b": -d["t"]} | ({"kept": value} if d["t"] == 0.5 else {})
    )
    for _ in range(2):
        kept = solve(problem, checkpoint="run.npz", start=[{"t": 0.5}]).trials.kept.tolist()
        assert (kept[0] is value or kept[0] == value) and pd.isna(kept[1])
        assert isinstance(kept[0], pd.Timestamp) or type(kept[0]) is type(value)


def test_tables_are_stored_whole():
    table = pd.DataFrame(
        {"n": [2**60 + 1, 2], 3: ["a", None], "c": pd.Categorical(["y", "x"], ordered=True)}
    )
    table["t"] = pd.date_range("2020-01-01", periods=2, tz="UTC")
    table["bin"] = pd.cut([1.0, 4.0], 2)
    table.index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["p", "q"])
    stored = OutputWriter()({"table": table, "column": table["n"].astype("Int64")})
    found = read_outputs(json.loads(json.dumps(stored)))
    pd.testing.assert_frame_equal(found["table"], table)
    pd.testing.assert_series_equal(found["column"], table["n"].astype("Int64"))


def test_what_could_not_be_rebuilt_is_stored_as_text():
    writer = OutputWriter()
    zoned = pd.Series(pd.date_range("2020", periods=1, tz=dateutil.tz.tzoffset("own", 60)))
    found = read_outputs(writer({"zoned": zoned, "counts": collections.Counter("aa")}))
    assert found == {"zoned": zoned.to_csv(), "counts": {"a": 2}} and list(writer.inexact) == list(
        found
    )


def test_an_output_that_cannot_be_stored_is_named():
    problem = posed(lambda d: {"a": d["t"], "b": -d["t"], "queue": collections.deque([1])})
    with pytest.warns(RuntimeWarning, match="output 'queue' holds a deque"):
        solve(problem, checkpoint="run.npz")
    assert solve(problem, checkpoint="run.npz").trials.queue[0] == "deque([1])"


def test_each_trial_has_its_own_outputs():
    buffer, table = np.zeros(1), pd.DataFrame({"t": [0.0]})

    def simulate(design):
        buffer[0] = table.loc[0, "t"] = design["t"]
        return {"a": design["t"], "b": -design["t"], "nested": {"t": [buffer]}, "table": table}

    trials = solve(posed(simulate)).trials
    nested, tables = [row["t"][0][0] for row in trials.nested], [row.t[0] for row in trials.table]
    assert nested == tables == list(trials.t)


def test_options_and_resources_keep_their_identity():
    def simulate(design):
        more = {"option": design["c"], "folder": tempfile.TemporaryDirectory(dir=".")}
        return {"a": design["t"], "b": -design["t"]} | more

    options = [{"density": 7.8}, object()]
    trials = solve(posed(simulate, {"t": Real(0, 1), "c": Choice(options)})).trials
    assert {*map(id, trials.option)} <= {*map(id, options)}
    for folder in trials.folder:
        with folder:
            assert pathlib.Path(folder.name).is_dir()


def test_a_simulator_that_changes_an_option_is_warned():
    def simulate(design):
        design["layers"].append(0)
        return {"a": design["t"], "b": -design["t"]}

    with pytest.warns(RuntimeWarning, match="changed the option of 'layers'"):
        solve(posed(simulate, {"t": Real(0, 1), "layers": Choice([[4], [8]])}))


def test_a_checkpoint_does_not_hold_its_outputs_in_memory_again():
    problem = posed(lambda d: {"a": d["t"], "b": -d["t"], "wave": np.full(20_000, d["t"])})
    solve(problem, evaluations=8)
    tracemalloc.start()
    for _ in range(2):
        gc.collect()
        solve(problem, evaluations=100, checkpoint="run.npz", checkpoint_every=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 100 * 20_000 * 8
