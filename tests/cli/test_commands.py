import csv
import os
import signal
import sys
from pathlib import Path

import moocore
import numpy as np
import pytest

from jmoea.cli import main
from jmoea.runner.driving.optimisation import Optimisation
from jmoea.sheets.writing import write_csv

OWN = """
import jax.numpy as jnp, jmoea

def build(size=2):
    return jmoea.Problem(
        lambda x: jnp.stack([x @ x, -(x - 1) @ (x - 1)]), [-2] * size, 2,
        maximize=[False, True], name="../$x^$ cost",
    )

number = 3
"""
SMALL = ["-a", "gde3", "--set", "pop_size=10", "-e", "300"]


def test_list(capsys):
    assert main(["list"]) == 0
    assert {"nsga2", "dtlz7"} <= set(capsys.readouterr().out.split())


def test_benchmark_sets_a_peer_beside_us(capsys):
    assert main(["benchmark", "-a", "NSGA-II", "-e", "2000", "--seeds", "2"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    (row,) = (row for row in rows if row[0] == "nsga2" and row[5] == "pymoo")
    ours, theirs = float(row[4]), float(row[7])
    assert ours == pytest.approx(theirs, abs=0.08) and 0.4 < theirs < 0.7
    assert main(["benchmark", "-a", "nsga2,moead", "--set", "replacements=2"]) == 2
    assert "'replacements' is not valid for --set" in capsys.readouterr().err


def test_run_on_the_users_own_problem(capsys):
    Path("own.py").write_text(OWN)
    assert main(["run", "own.py:build", "--option", "size=3", "--ref", "4,-4", *SMALL]) == 0
    (folder,) = Path("jmoea-results").iterdir()
    table = np.loadtxt(folder / "front.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1], -((table[:, 2:] - 1) ** 2).sum(axis=1), atol=1e-5)
    volume = moocore.hypervolume(table[:, :2] * [1, -1], ref=4)
    printed = capsys.readouterr().out.split("hypervolume ")[1].split()[0]
    assert float(printed) == pytest.approx(volume, 1e-5)
    assert (folder / "front.png").read_bytes().startswith(b"\x89PNG")


def test_run_stops_on_time_and_pipes_no_bar(capsys):
    assert main(["run", "tnk", *SMALL[:4], "--seconds", "0.05", "-o", "out"]) == 0
    printed = capsys.readouterr()
    assert "The time is up" in printed.out and "\r" not in printed.out + printed.err


def test_ctrl_c_writes_the_front_so_far(capsys, monkeypatch, seed):
    def advance(search, step=Optimisation.advance):
        if search.evaluator.evaluations >= 200:
            signal.raise_signal(signal.SIGINT)
        step(search)

    monkeypatch.setattr(Optimisation, "advance", advance)
    assert main(["run", "tnk", *SMALL, "-o", "out", f"--seed={seed}"]) == 130
    assert "200 evaluations" in capsys.readouterr().out
    assert len(Path("out/front.csv").read_text().splitlines()) > 2


@pytest.mark.parametrize("grid", [[], ["F=0.2:0.8:3"], ["F=0.2:0.8:3", "CR=0.1,0.9"]])
def test_sweep(grid, capsys):
    command = ["sweep", "tnk", "--seeds", "2", "-o", "out", *SMALL, *(f"--grid={g}" for g in grid)]
    assert main(command) == 0
    runs, summary = (
        list(csv.DictReader(Path("out", name).read_text().splitlines()))
        for name in ("runs.csv", "summary.csv")
    )
    assert len(runs) == 2 * len(summary) == [2, 6, 12][len(grid)]
    last = [float(row["hypervolume"]) for row in runs[-2:]]
    assert float(summary[-1]["mean"]) == pytest.approx(np.mean(last)) and last[0] > 0
    assert main(command) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run zdt11", "Did you mean"),
        ("run zdt1 -a nsga22", "Did you mean 'nsga2'"),
        ("run missing.py:p", "there is no file"),
        ("run own.py", "own.py:problem"),
        ("run own.py:biuld", "Did you mean 'build'"),
        ("run own.py:number", "must be a jmoea.Problem"),
        ("run zdt1 --set popsize=3", "Did you mean 'pop_size'"),
        ("run zdt1 --option n_var=1e9", "n_var must be at most 100,000,000"),
        ("run zdt1 -a spea2 --set pop_size=1e6", "pop_size=1,000,000 is over"),
        ("compare zdt1 -a nsga2 --stages 10000000 -o out", "the limit is 4,000,000,000"),
        ("run zdt1 --ref 1", "--ref needs 2"),
        ("run zdt1 -o own.py", "cannot write"),
        ("sweep zdt1 --grid crossover_eta=1:2", "start:stop:count"),
        ("sweep zdt1 --grid crossover_eta", "KEY=VALUE"),
    ],
)
def test_mistakes_are_explained(arguments, message, capsys):
    Path("own.py").write_text(OWN)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err and not Path("jmoea-results").exists()


def test_text_in_a_csv_stays_text():
    write_csv(Path("t.csv"), ["=1+1", "a,b"], [["@cmd", -1.5]])
    assert Path("t.csv").read_text().splitlines() == ['\'=1+1,"a,b"', "'@cmd,-1.5"]


def test_a_run_in_50_objectives_estimates_its_hypervolume(capsys):
    assert (
        main(
            [
                "run",
                "dtlz2",
                "--option",
                "n_obj=50",
                "-a",
                "moead",
                "--set",
                "pop_size=10",
                "-e",
                "20",
                "--ref",
                ",".join("3" * 50),
            ]
        )
        == 0
    )
    assert float(capsys.readouterr().out.split("hypervolume_estimate ")[1].split()[0]) > 2.5**50


def test_a_narrow_encoding_and_a_closed_pipe_lose_nothing(monkeypatch):
    with open("list.txt", "w", encoding="cp1252") as narrow:
        monkeypatch.setattr(sys, "stdout", narrow)
        assert main(["list"]) == 0
    assert "palambda_moead" in Path("list.txt").read_text("cp1252")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as closed:
        monkeypatch.setattr(sys, "stdout", closed)
        assert main(["run", "tnk", "-o", "out", *SMALL]) == 0
    assert Path("out/front.png").exists()
