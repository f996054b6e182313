from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea

POINTS = [[0.5, 1200.25], [-1.5, 0.002], [2, 0.125]]
FORMS = [
    "0.5 1200.25 \n-1.5 2e-3 \n2 0.125",
    "# set 1\n0.5\t1200.25\n\n# set 2\n-1.5\t2E-03\n2\t0.125\t\n",
    "   5.0000000e-01   1.2002500e+03\n  -1.5000000e+00   2.0000000e-03\n   2.0e+00   1.25e-01\n",
    "Coût, run 1\n\ncoût,masse\n0.5,1200.25\n,\n-1.5, 0.002\n2,0.125\n",
    "sep=;\nKosten;Größe\n0,5;1.200,25\n-1,5;0,002\n;\n2;0,125\n",
    '"a","b"\n"0,5","1200,25"\n"-1,5","0,002"\n"2","0,125"\n',
    "0,5 1200,25\n-1,5 0,002\n2 0,125\n",
    '"a" "b"\n"1" 0.5 1200.25\n"2" -1.5 0.002\n"3" 2 0.125\n',
    "name,a,b\np,0.5,1200.25\nq,-1.5,0.002\nr,2,0.125\n",
    "f1,f2,x1\n0.5,1200.25,1\n-1.5,0.002,1\n2,0.125,1\n",
    pandas.DataFrame(POINTS).to_csv(),
    pandas.DataFrame(POINTS, columns=["a", "b"], index=[7, 3, 9]).to_csv(sep="\t"),
]


def read(text, encoding="utf-8", **options):
    Path("points").write_bytes(text.encode(encoding))
    return jmoea.read_points("points", **options).tolist()


@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_numbers(text):
    for encoding in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]:
        for ending in ["\n", "\r\n", "\r"]:
            assert read(text.replace("\n", ending), encoding) == POINTS


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("0,0.5,1\n1,0.25,2\n", "line 1.*index", {"index": True}, [[0.5, 1], [0.25, 2]]),
        ("sol,a,b\n3,0.5,1\n7,0.25,2\n", "line 2.*index", {"index": True}, [[0.5, 1], [0.25, 2]]),
        ("0,1\n5,30\n", "line 1.*header", {"header": True}, [[5, 30]]),
        ("0,1\n0.5,0.25\n", "line 1.*header", {"header": False}, [[0, 1], [0.5, 0.25]]),
        ("a\tb\n1,234\t5\n", "line 2.*decimal", {"decimal": "."}, [[1234, 5]]),
        (
            "1.5,oops,2\n3,4,5\n",
            "line 1: 'oops' is not a number",
            {"columns": [0, 2]},
            [[1.5, 2], [3, 5]],
        ),
    ],
)
def test_doubt_is_an_error_that_names_its_remedy(text, message, remedy, expected):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **remedy) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 4 5\n", "line 2: 3 cells"),
        ("1.5,2,3\n4,,6\n", "line 2.*empty"),
        ("", "no row"),
        ("1,NA\n2,3\n", "line 1.*not a number"),
        ("$0.5,1,2\n$1.5,3,4\n", "not a number"),
        ("f1,x1,x2\n1.5,2,3\n", "fewer than two objectives"),
        ("name,a,b,note\np,1,2,\nDoe, J,3,4,x\nq,5,6,\n", "line 3: 5 cells"),
        ('a,b,note\n1,2,"open\n3,4,\n', "line 2.*quotation"),
        ("# Variables = 3\n# Objectives = 2\n1 2 3\n", "line 3.*declares"),
        ("a,b,note\nabout 100,20,ok\n120,15,ok\n", "line 2: 'about 100'"),
        ("about 1.5,20\n120,15\n", "line 1: 'about 1.5'"),
        ("PK\x03\x04", "binary"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


DESIGNS = [[100, 20], [120, 15], [150, 12.5], [200, 8]]
WITH_TEXT = {
    "status": "cost,mass,status\n100,20,ok\n120,15,ok\n150,12.5,ok\n200,8,ok\n",
    "labels": "algorithm,problem,cost,mass\nNSGA-II,b,100,20\nA,b,120,15\nA,b,150,12.5\nA,b,200,8",
    "between": "cost;alloy;mass\n100;steel, cast;20\n120;;15\n150;brass;12,5\n200;316L;8\n",
    "notes": "cost,mass,note\n100,20,\n120,15,slow; try 2 or 3\n150,12.5\n200,8,good, but dear\n",
    "lines": 'cost,mass,note\n100,20,"a ""b""\n1,2\n# c"\n120,15,5" pipe\n150,12.5,\n200,8,\n',
    "dates": "when,cost,mass\n" + "".join(f"2024-03-01 10:00:00,{a},{b}\n" for a, b in DESIGNS),
    "hashes": "name,cost,mass\n" + "".join(f"#{a},{a},{b}\n" for a, b in DESIGNS),
    "spaces": "Run 1 of 30\ncost mass status\n[EUR] [kg] [-]\n"
    + "".join(f"{a} {b} ok\n" for a, b in DESIGNS),
    "markdown": "| cost | by | mass |\n|---|---|---|\n"
    + "".join(f"| {a} | x | {b} |\n" for a, b in DESIGNS),
    "numpy": "# cost mass\n100 20\n120 15\n150 12.5\n200 8\n",
}


@pytest.mark.parametrize("name", WITH_TEXT)
def test_columns_of_text_cost_no_row(name):
    assert read(WITH_TEXT[name], columns=["cost", "mass"]) == read(WITH_TEXT[name]) == DESIGNS


@given(st.data())
def test_whatever_pandas_writes_in_the_other_columns(data):
    rows = data.draw(st.integers(1, 5))
    number = st.integers(-999, 999) | st.floats(-1e6, 1e6).map(lambda v: round(v, 2))
    note = st.sampled_from(
        ["", "ok", "a, b", "a;b", 'say "x"', "two\nlines", "3", "1 2", "n/a", "é"]
    )
    names = data.draw(st.permutations(["f1", "f2", "a", "b"]))
    cells = {
        n: data.draw(st.lists(number if "f" in n else note, min_size=rows, max_size=rows))
        for n in names
    }
    frame = pandas.DataFrame(cells)
    text = frame.to_csv(sep=data.draw(st.sampled_from(",;\t")), index=data.draw(st.booleans()))
    assert read(text, columns=["f1", "f2"]) == frame[["f1", "f2"]].values.tolist()


def test_columns_by_position_and_failed_trials():
    assert read(WITH_TEXT["status"], columns=[0, 1]) == DESIGNS
    assert read(WITH_TEXT["status"].partition("\n")[2], columns=[0, 1]) == DESIGNS
    assert read(WITH_TEXT["labels"], columns=[2, 3]) == DESIGNS
    trials = "number,values_0,values_1,params_x,state\n0,,,0.3,FAIL\n1,5,6,0.1,COMPLETE\n"
    for columns in (None, [1, 2], ["values_0", "values_1"]):
        np.testing.assert_array_equal(read(trials, columns=columns), [[np.nan] * 2, [5, 6]])


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("# Problem = Schaffer\n# Variables = 1\n# Objectives = 2\n", "0.5"),
        ("# NumberOfVariables=2\n# NumberOfObjectives=2\n# NumberOfConstraints=0\n", "0110 2,0,1"),
        ("# Variables = 30\n# Objectives = 2\n", ""),
    ],
)
def test_a_moea_framework_file_gives_its_objectives(head, row):
    body = "".join(f"{row} {a} {b}\n" for a, b in DESIGNS)
    assert read(f"{head}//NFE=100\n{body}#\n") == DESIGNS


@pytest.mark.parametrize(
    "head",
    ["1-precision,1-recall,time,y\n", "Run,1,of,30\n", "# Objectives = 2\na,b,c,d\n"],
)
def test_a_header_may_have_numbers_in_it_and_outranks_comments(head):
    assert read(head + "1.5,2,3,4\n2.5,1,4,3\n") == [[1.5, 2, 3, 4], [2.5, 1, 4, 3]]


def test_seeds_and_totals_are_not_taken_in_silence():
    with pytest.warns(RuntimeWarning, match="line 4: 'Mean' looks like a summary"):
        read("name,a,b\np,1,2\nq,3,4\nMean,2,3\n")
    with pytest.warns(RuntimeWarning, match="'seed' does not look like an objective"):
        assert read("name,seed,cost,mass\na,7,1.5,2\n") == [[7, 1.5, 2]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header",
    [",x1,x2,f1,f2,constraints[0]", ",WIDTH,TEETH,F1,F2,EQUALITIES[0]", ",a[0],a[1],f1,f2,x9"],
)
def test_the_objectives_are_found_in_a_results_table(header):
    assert read(f"{header}\n0,0.5,7,1.5,4,-1\n1,0.2,3,2.5,3,-2\n") == [[1.5, 4], [2.5, 3]]


@pytest.mark.parametrize(
    "text",
    [
        ",width,mass,sag\n0,0.5,1.5,4\n1,0.2,2.5,3\n2,0.7,3.5,1\n",
        ",width,teeth,mass,sag\n0,0.5,7,1.5,4\n1,0.2,3,0.5,3\n2,0.7,4,3.5,1\n",
        ",a,f1,f2,mass,sag\n0,0.5,7,1.5,4,1\n1,0.2,3,0.5,3,2\n",
    ],
)
def test_where_names_do_not_tell_variables_from_objectives_a_warning_asks(text):
    with pytest.warns(RuntimeWarning, match="some may be variables.*columns="):
        read(text)
