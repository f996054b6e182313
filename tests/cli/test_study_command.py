"""A study for those who write no Python."""

import io
from pathlib import Path

import lab
import pandas as pd
import pytest

import jmoea
from jmoea.cli import main

SPACE = """
minimize = ["cost"]
maximize = ["yield"]

[limits]
purity = {min = 0.5}

[variables]
dose = {low = 0, high = 10}
days = {type = "integer", low = 1, high = 5}
salt = {options = ["NaCl", "=KCl", "007"]}
"""


def command(line):
    return main(["study", *line.split()])


@pytest.fixture
def created():
    Path("space.toml").write_text(SPACE)
    assert command("new lab.jmoea space.toml") == 0


def test_a_round_through_a_workbook(created, capsys):
    assert jmoea.Study.open("lab.jmoea").problem.space == lab.study().problem.space
    assert command("ask lab.jmoea -n 3 -o round.xlsx") == 0
    sheet = pd.read_excel("round.xlsx", dtype={"salt": str})
    sheet.loc[:1, "dose"] = [1, 2]
    pd.concat([lab.filled(sheet[:2]), sheet[2:]]).to_excel("round.xlsx", index=False)
    capsys.readouterr()
    assert command("tell lab.jmoea round.xlsx") == 0
    assert "2 finished, 1 still pending" in capsys.readouterr().out
    assert command("show lab.jmoea -o front.csv --plot front.png") == 0
    shown = capsys.readouterr().out
    assert "purity >= 0.5 does not bind" in shown and "Pending" in shown
    assert 2 in pd.read_csv("front.csv").dose.tolist() and Path("front.png").stat().st_size


def test_asking_prints_a_sheet_that_can_be_told(created, capsys):
    capsys.readouterr()
    assert command("ask lab.jmoea -n 2") == 0
    sheet = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"salt": str})
    sheet.assign(error="spilt").to_csv("round.csv")
    assert command("tell lab.jmoea round.csv") == command("show lab.jmoea") == 0
    assert "2 failed" in capsys.readouterr().out


def test_an_existing_study_changes_only_on_request(created, capsys):
    jmoea.Study.open("lab.jmoea").tell(lab.run(7.0))
    Path("space.toml").write_text(SPACE.replace("0.5", "0.2"))
    assert command("new lab.jmoea space.toml") == 2
    assert "--update" in capsys.readouterr().err
    assert command("new lab.jmoea space.toml --update") == 0
    assert jmoea.Study.open("lab.jmoea").result().to_pandas().dose.tolist() == [7]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("high = 10", "hihg = 10", "'hihg'"),
        (", high = 10", "", "'dose' needs high"),
        ("{min = 0.5}", "0.5", "limits of 'purity'"),
        ("maximize", "maximise", "'maximise'"),
        ("[limits]", "[limits", "line 5"),
    ],
)
def test_a_mistake_in_the_toml_file_is_named(right, wrong, message, capsys):
    Path("space.toml").write_text(SPACE.replace(right, wrong))
    assert command("new lab.jmoea space.toml") == 2
    assert message in capsys.readouterr().err and not Path("lab.jmoea").exists()
