"""Spreadsheets as people save them."""

from pathlib import Path

import lab
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jmoea.sheets.writing import write_sheet

HEADER = "dose,days,salt,cost,yield,purity\n"
EXPECTED = [
    {"dose": 1.5, "days": 2, "salt": "NaCl", "cost": 1234.5, "yield": -0.25, "purity": 0.9},
    {"dose": 3.0, "days": 5, "salt": "007", "cost": 2e-05, "yield": 7.0, "purity": 0.75},
]
PLAIN = HEADER + "1.5,2,NaCl,1234.5,-0.25,0.9\n3,5,007,2e-5,7,0.75\n"


def told(content, name="sheet.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    study = lab.study()
    study.tell(name, **options)
    return study.trials


def assert_expected(trials):
    assert trials[list(EXPECTED[0])].to_dict("records") == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("-0", "−0").encode("utf-8-sig"),
        ("Série 3, März\n\n" + PLAIN.replace("\n", "\n,,,,,\n")).encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace("1234.5", '"1,234.5"').replace(",2,", ", 2.0 ,").replace("NaCl", " nacl"),
        "Purity,YIELD (g),who, Cost ,Salt,Days,dose [mg]\n"
        "0.9,-0.25,A,1234.5,NaCl,2,1.5\n0.75,7,,2E-05,007,5,3",
    ],
    ids=["plain", "German", "tabs", "BOM", "title", "sep", "spaces", "headers"],
)
def test_csv_files(content):
    assert_expected(told(content))


def test_a_workbook_with_a_title_notes_and_text_for_numbers():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Runs")
    for row in [
        ["Campaign"],
        [],
        [None, "Dose", "Days", "Salt", "Cost", "Yield", "Purity", "Batch"],
        [None, "1,5", 2.0, "NaCl", 1234.5, -0.25, 0.9, "012"],
        [],
        [None, 3, 5, "007", 2e-5, 7, 0.75],
    ]:
        sheet.append(row)
    book.save("runs.xlsx")
    trials = told(Path("runs.xlsx").read_bytes(), "copy.xlsx")
    assert_expected(trials)
    assert trials.Batch[0] == "012"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('1,1,NaCl,"1,234",1,1', "row 4, column 'cost'.*could be 1.234 or 1234"),
        ("1,1,NaCl,spilt,1,1", "row 4, column 'cost'.*column 'error'"),
        ("1,1,NaCl,#DIV/0!,1,1", "row 4, column 'cost'"),
        ("1,1,NaCl,1,,1", "row 4, column 'yield'.*no value"),
        ("1,1.5,NaCl,1,1,1", "row 4, column 'days'.*whole number"),
        ("1,1,LiCl,1,1,1", "row 4, column 'salt'.*none of the options"),
        ("inf,1,NaCl,1,1,1", "row 4, column 'dose'.*not a finite number"),
        (",1,NaCl,1,1,1", "row 4, column 'dose'.*no value"),
        ("1,5,1,NaCl,1,1,1", "row 4 has more cells"),
    ],
)
def test_a_doubtful_cell_is_named_and_nothing_is_stored(row, message):
    Path("sheet.csv").write_text(PLAIN.replace("1234.5", "1") + row)
    study = lab.study()
    with pytest.raises(ValueError, match=message):
        study.tell("sheet.csv")
    assert len(study.trials) == len(study.pending) == 0


@pytest.mark.parametrize(("decimal", "cost"), [(",", 1.234), (".", 1234)])
def test_a_stated_decimal_mark_settles_the_doubt(decimal, cost):
    assert told(HEADER + '1,1,NaCl,"1,234",1,1', decimal=decimal).cost[0] == cost


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("dose,days,salt,costs\n1,1,NaCl,1", r"no column 'cost'.*Is 'costs' meant"),
        ("a,b\n1,2", "no header"),
        (f"{PLAIN}trial,{HEADER}", "header in row 1 and another in row 4"),
        (b"PK\x03\x04 cut short", "no whole XLSX"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "neither a CSV nor an XLSX"),
    ],
)
def test_other_files_are_refused(content, message):
    with pytest.raises(ValueError, match=message):
        told(content)


def test_a_formula_that_was_never_computed_is_not_taken_for_an_empty_cell():
    book = openpyxl.Workbook()
    book.active.append(list(EXPECTED[0]))
    book.active.append([1, 1, "NaCl", "=A2*2", "=A2", "=A2"])
    book.save("runs.xlsx")
    with pytest.raises(ValueError, match=r"row 2, column 'cost'.*formula"):
        lab.study().tell("runs.xlsx")


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_written_text_stays_text_and_is_read_back(name):
    rows = [lab.run(1.0, salt=salt) for salt in lab.SPACE["salt"].options]
    write_sheet(Path(name), pd.DataFrame(rows))
    if name.endswith("xlsx"):
        assert [cell.data_type for cell in openpyxl.load_workbook(name).active["C"]] == ["s"] * 4
    else:
        assert ",'=KCl," in Path(name).read_text()
    assert told(Path(name).read_bytes(), f"in-{name}").salt.tolist() == ["NaCl", "=KCl", "007"]
    with pytest.raises(FileExistsError, match="may hold results"):
        write_sheet(Path(name), pd.DataFrame(rows))


def test_digits_may_be_grouped_by_no_break_spaces():
    study = lab.study()
    study.tell(lab.run(1.0) | {"cost": "1\xa0200,25"})
    assert study.trials.cost[0] == 1200.25


def test_labels_stay_text_and_a_number_under_error_is_no_failure():
    study = lab.study()
    study.tell([lab.run(i) | {"well": well, "error": i} for i, well in enumerate(["2D3", "1E5"])])
    assert study.trials.well.tolist() == ["2D3", "1E5"] and not study.result().non_finite


@given(
    costs=st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=4),
    order=st.permutations(list(EXPECTED[0])),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", ",")]),
)
def test_what_pandas_writes_is_read_exactly(costs, order, marks):
    table = pd.DataFrame([lab.run(i + 0.5) | {"cost": cost} for i, cost in enumerate(costs)])
    text = table[order].rename(columns=str.upper).to_csv(sep=marks[0], decimal=marks[1])
    assert told(text).cost.tolist() == costs
