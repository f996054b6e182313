"""Every experiment script runs in quick mode, and a second run reuses its finished cells."""

import importlib
import sys
from pathlib import Path

import pytest

from experiments import study

FOLDER = Path(__file__).parents[2] / "experiments"
SCRIPTS = sorted(
    f"{path.parent.name}.{path.stem}"
    for path in FOLDER.glob("*/*.py")
    if "__main__" in path.read_text("utf-8")
)


@pytest.mark.parametrize("script", SCRIPTS)
def test_quick_mode(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--quick", "--out", "."])
    main = importlib.import_module(f"experiments.{script}").main
    main()
    first = capsys.readouterr().out
    assert list(Path("cache").glob("*/*.md")) and "nan" not in first
    if "done:" in first:
        main()
        assert "done:" not in capsys.readouterr().out


def test_a_table_without_rows_leaves_the_manuals_alone(monkeypatch):
    page, slot = Path("page.md"), "<!-- table: t -->\n\n| a |\n| --- |\n| {} |\n"
    page.write_text(slot.format("old"))
    monkeypatch.setattr(study, "DOCS", Path())
    monkeypatch.setattr(sys, "argv", ["t", "--update-docs", "--out", "."])
    writer = study.Study("t", "", seeds=1)
    writer.table("t", ["a"], [])
    assert page.read_text() == slot.format("old")
    writer.table("t", ["a"], [["new"]])
    assert page.read_text() == slot.format("new")
