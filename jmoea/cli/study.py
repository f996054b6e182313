"""The `study` command, which asks and tells through spreadsheets."""

import argparse
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from jmoea.analysis.text import aligned
from jmoea.cli.output import note
from jmoea.runner.study.definition import Definition
from jmoea.runner.study.study import Study
from jmoea.sheets.writing import csv_text, sheet_rows, write_sheet

if TYPE_CHECKING:
    import pandas

_ROWS_SHOWN = 30


def new(options: Namespace) -> None:
    """Create a study from a TOML file of its variables, objectives and limits."""
    path, definition = (
        Path(options.study).expanduser(),
        Definition.from_toml(Path(options.space).expanduser()),
    )
    if path.exists() and not options.update:
        raise ValueError(f"{path} exists. To keep its trials under this definition, add --update")
    study = Study(path=path, **definition.arguments)
    print(f"{options.study}: {_counts(study)}")
    print(f"Next: jmoea study ask {options.study} -n 8 -o round.csv")


def _counts(study: Study) -> str:
    count, finished = study._counts()
    return f"{finished:,} trials finished, {count - finished:,} pending"


def ask(options: Namespace) -> None:
    """Propose designs, as a sheet to fill in."""
    study = Study.open(options.study)
    table = study.ask(options.count, sheet=options.out)
    if options.out:
        print(f"Wrote {len(table):,} designs to {options.out}")
    else:
        print(csv_text(sheet_rows(study._definition.as_sheet(table)), "\n"), end="")


def tell(options: Namespace) -> None:
    """Store the results in a CSV or XLSX file."""
    study = Study.open(options.study)
    for sheet in options.sheet:
        told = study.tell(sheet, decimal=options.decimal)
        kinds = "finished", "failed", "corrected", "known already", "still pending"
        counts = [f"{count:,} {kind}" for count, kind in zip(told, kinds, strict=True) if count]
        print(f"{sheet}: {', '.join(counts) or 'no rows'}")
    print(f"{options.study}: {_counts(study)}")


def _print(title: str, table: "pandas.DataFrame") -> None:
    header, *rows = sheet_rows(table)
    shown = rows[:: -(-len(rows) // _ROWS_SHOWN)]
    cells = [
        [
            f"{c:.6g}" if isinstance(c, float) else " ".join(str("" if c is None else c).split())
            for c in row
        ]
        for row in [header, *shown]
    ]
    part = f", {len(shown)} of {len(rows):,} rows" * (len(shown) < len(rows))
    print(f"\n{title}{part}:\n{aligned(cells[0], cells[1:])}")


def show(options: Namespace) -> None:
    """Print the front, what limits it, and the pending trials."""
    study = Study.open(options.study)
    if options.out:
        tables = {
            "front": study._front,
            "trials": lambda: study.trials,
            "pending": lambda: study._definition.as_sheet(study.pending),
        }
        write_sheet(Path(options.out).expanduser(), tables[options.table]())
    print(f"{options.study}: {_counts(study)}")
    result, pending = study.result(), study.pending
    if result._front().size:
        _print("The front", study._front())
        print(f"\n{result.explain()}")
    elif result.evaluations:
        print(f"N{result._why_empty()[1:]}")
    if len(pending):
        _print("Pending", pending.dropna(axis=1, how="all"))
    if options.plot:
        import matplotlib.pyplot as plt

        figure = result.plot().figure
        figure.savefig(Path(options.plot).expanduser(), dpi=130)  # type: ignore[union-attr]
        plt.close(figure)  # type: ignore[arg-type]
    for path in filter(None, [options.out, options.plot]):
        note(f"wrote {path}")


def add_commands(parser: argparse.ArgumentParser) -> None:
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    adders = {}
    for action in (new, ask, tell, show):
        added = subparsers.add_parser(
            action.__name__, help=action.__doc__, description=action.__doc__
        )
        added.set_defaults(action=action)
        added.add_argument("study", help="the study's file, such as lab.jmoea")
        adders[action] = added.add_argument
    adders[new]("space", help="the TOML file")
    adders[new]("--update", action="store_true", help="redefine a study, and keep its trials")
    adders[ask]("--count", "-n", type=int, default=1, help="how many designs (default 1)")
    adders[ask]("--out", "-o", help="a new CSV or XLSX file (default: print them as CSV)")
    adders[tell]("sheet", nargs="+", help="CSV or XLSX files")
    adders[tell]("--decimal", choices=[".", ","], help="the decimal mark, where it is in doubt")
    adders[show]("--out", "-o", help="a new CSV or XLSX file for the table")
    adders[show](
        "--table", choices=["front", "trials", "pending"], default="front", help="of --out"
    )
    adders[show]("--plot", metavar="FILE", help="a picture of the front, such as front.png")
