from pathlib import Path

import numpy as np
import pandas
import pytest

import jmoea
from jmoea.cli import main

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
        ("PK\x03\x04", "binary"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_score(capsys):
    np.savetxt("front.txt", [[0, 1], [0.25, 0.5], [1, 0], [1, 1]])
    assert main(["score", "front.txt", "--ref", "2,2", "--front", "zdt1"]) == 0
    values = dict(line.split() for line in capsys.readouterr().out.splitlines()[3:])
    assert float(values["hypervolume"]) == 3.375 and float(values["gd"]) < 1e-3
