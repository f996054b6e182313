"""Finished runs as CSV files, from which tables are rebuilt and to which more seeds are added."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

# By name: a number per seed, or a curve per seed.
Measures = dict[str, np.ndarray]


def _read(path: Path, label: Mapping[str, str]) -> list[dict[str, str]]:
    """The rows of one cell, without their labels."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if label.items() <= row.items()]
    return [{name: text for name, text in row.items() if name not in label} for row in rows]


def _append(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """In one write, so that two scripts may fill one file and a kill leaves whole cells."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    if not path.exists():
        writer.writeheader()
    writer.writerows(rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(text.getvalue())


class Cell:
    """The runs of one setting. `NAME.csv` has a row per seed.

    Curves are kept only as means over each batch of seeds, in `NAME-curves.csv`.
    """

    def __init__(self, folder: Path, name: str, label: Mapping[str, object]) -> None:
        self.label = {key: str(value) for key, value in label.items()}
        self.runs, self.curves = folder / f"{name}.csv", folder / f"{name}-curves.csv"

    def missing(self, seeds: int) -> list[int]:
        done = {int(row["seed"]) for row in _read(self.runs, self.label)}
        return [seed for seed in range(seeds) if seed not in done]

    def add(self, seeds: list[int], compute: Callable[[list[int]], Measures]) -> None:
        found = {name: np.asarray(values, float) for name, values in compute(seeds).items()}
        batch = self.label | {"first_seed": seeds[0], "seeds": len(seeds)}
        means = {name: values.mean(axis=0) for name, values in found.items() if values.ndim > 1}
        if curves := [
            batch | {"curve": name, "mean": " ".join(f"{v:.4g}" for v in mean)}
            for name, mean in means.items()
        ]:
            _append(self.curves, curves)
        numbers = {name: values for name, values in found.items() if name not in means}
        rows = [
            self.label | {"seed": seed} | {name: f"{v[i]:.7g}" for name, v in numbers.items()}
            for i, seed in enumerate(seeds)
        ]
        _append(self.runs, rows)

    def read(self) -> Measures | None:
        """Every finished seed's numbers, and each curve's mean over them."""
        rows = list({row["seed"]: row for row in _read(self.runs, self.label)}.values())
        if not rows:
            return None
        found = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
        batches = {(row["curve"], row["first_seed"]): row for row in _read(self.curves, self.label)}
        for name in {curve for curve, _ in batches}:
            own = [row for row in batches.values() if row["curve"] == name]
            means = [np.array(row["mean"].split(), float) for row in own]
            found[name] = np.average(means, axis=0, weights=[int(row["seeds"]) for row in own])
        return found
