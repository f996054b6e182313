"""Every experiment script runs in quick mode, and a second run reuses its finished cells."""

import importlib
import sys
from pathlib import Path

import pytest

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
