"""What every experiment script shares: options, a cache of finished cells, and tables."""

import argparse
import copy
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments.results import Cell, Measures
from jmoea.cli.timing import timed

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"


def in_float64(main: Callable[[], None]) -> Callable[[], None]:
    """The papers computed in double precision, and some of their problems depend on it."""

    def precise() -> None:
        with jax.enable_x64(True):
            main()

    return precise


def spread(values: np.ndarray | None, digits: int = 4, scale: float = 1) -> str:
    """The mean and standard deviation over the seeds, or a dash if there is no run."""
    if values is None:
        return "–"
    deviation = float(f"{scale * values.std(ddof=min(1, len(values) - 1)):.2g}")
    return f"{scale * values.mean():.{digits}g} ± {deviation:g}"


def run_counts(cells: Iterable[Measures | None]) -> str:
    """How many runs the cells of a row have."""
    counts = sorted({len(cell["seed"]) for cell in cells if cell}) or [0]
    return str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"


class Study:
    """A resumable experiment.

    `runs` keeps each seed's results in the `results` of a `folder`, which are committed. `cell`
    keeps anything else, such as a timing, in one JSON file of the cache; delete it to rerun it.
    """

    def __init__(
        self, name: str, doc: str, seeds: int, parts: Sequence[str] = (), folder: str = "benchmarks"
    ) -> None:
        parser = argparse.ArgumentParser(description=doc)
        parser.add_argument("--quick", action="store_true", help="a smoke run, in seconds")
        parser.add_argument("--seeds", type=int, help=f"runs per cell (default {seeds})")
        parser.add_argument("--out", type=Path, default=HERE, help="where results and cache/ go")
        parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="parts to run")
        parser.add_argument("--update-docs", action="store_true", help="put the tables in docs/")
        parser.add_argument("--cached", action="store_true", help="only tabulate finished cells")
        options = parser.parse_args()
        self.cached: bool = options.cached
        self.quick: bool = options.quick
        self.seeds: int = options.seeds or (3 if self.quick else seeds)
        self.parts: Sequence[str] = options.only
        self.cache = options.out / "cache" / (f"{name}-quick" if self.quick else name)
        self.cache.mkdir(parents=True, exist_ok=True)
        self.results: Path = self.cache if self.quick else options.out / folder / "results"
        self.updates_docs: bool = options.update_docs and not self.quick

    def sharing(self, folder: str) -> "Study":
        """This study, with the results of another folder."""
        other = copy.copy(self)
        other.results = self.results if self.quick else self.results.parents[1] / folder / "results"
        return other

    def limited_to(self, seeds: int) -> "Study":
        other = copy.copy(self)
        other.seeds = min(self.seeds, seeds)
        return other

    def some(self, cases: Iterable, count: int = 1) -> list:
        """All the cases, or the first few in quick mode."""
        return list(cases)[: count if self.quick else None]

    def budget(self, evaluations: int, quick: int = 600) -> int:
        return quick if self.quick else evaluations

    def runs(
        self, name: str, compute: Callable[[list[int]], Measures], wanted: bool = True, **label
    ) -> Measures | None:
        """All finished runs of a cell, after those up to `seeds` if it is wanted; None if none."""
        cell = Cell(self.results, name, label)
        if wanted and not self.cached and (seeds := cell.missing(self.seeds)):
            seconds, _ = timed(lambda: cell.add(seeds, compute))
            print("done:", name, *label.values(), f"in {seconds:.0f} s", flush=True)
        return cell.read()

    def cell(self, label: Sequence, compute: Callable[[], Any], wanted: bool = True) -> Any:
        """The stored result for `label`. A missing one is computed if wanted, and else None."""
        stem = re.sub(r"[^\w.+=-]", "_", "-".join(map(str, [*label, f"seeds={self.seeds}"])))
        path = self.cache / f"{stem}.json"
        if not path.exists():
            if self.cached or not wanted:
                return None
            draft = path.with_suffix(f".{os.getpid()}.tmp")
            draft.write_text(json.dumps(compute(), default=lambda array: array.tolist()))
            draft.replace(path)
            print("done:", stem, flush=True)
        return json.loads(path.read_text())

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
        """Print a Markdown table, and store it under `name`. An empty one spares the manual's."""
        lines = [header, ["---"] * len(header), *rows]
        text = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
        (self.cache / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"\n{name}\n{text}", flush=True)
        slot = re.compile(rf"(<!-- table: {re.escape(name)} -->\n\n)(\|.*\n)*")
        for page in DOCS.rglob("*.md") if self.updates_docs and lines[2:] else []:
            page.write_text(slot.sub(lambda m: m[1] + text, page.read_text("utf-8")), "utf-8")

    def figure(self, name: str, figure: Any) -> None:
        import matplotlib.pyplot as plt

        folder = DOCS / "images" if self.updates_docs else self.cache
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=90)
        plt.close(figure)


def run_parts(
    name: str, doc: str, parts: Sequence[Callable[[Study], None]], seeds: int, quick: int = 1
) -> None:
    """Run the functions that `--only` names, or in quick mode the first `quick` of them."""
    by_name = {part.__name__: part for part in parts}
    study = Study(name, doc, seeds, list(by_name))
    for chosen in study.some(study.parts, quick):
        by_name[chosen](study)
