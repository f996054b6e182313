"""The `list`, `run`, `sweep` and `compare` commands."""

import inspect
import itertools
import time
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

import jmoea
from jmoea.analysis import plots, race
from jmoea.analysis.racing import threshold_of
from jmoea.analysis.text import aligned
from jmoea.cli import arguments
from jmoea.cli.output import note
from jmoea.core.algorithm import Algorithm
from jmoea.core.problem_base import ProblemBase
from jmoea.problems.benchmark import true_front_of
from jmoea.results.summary import ENDINGS
from jmoea.runner import scoring
from jmoea.runner.building import AlgorithmLike
from jmoea.sheets.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS_SHOWN = 15
_CONSTRAINTS_FILE = "constraints.csv"


def list_names(options: Namespace) -> None:
    """List the algorithms and built-in problems."""
    names = jmoea.algorithms.names()
    about = [(inspect.getdoc(jmoea.algorithms.get(name)) or "").splitlines()[0] for name in names]
    print(aligned(["algorithm", ""], zip(names, about, strict=True)), end="\n\n")
    with warnings.catch_warnings(action="ignore"):  # they concern runs
        tasks = {name: jmoea.problems.get(name) for name in jmoea.problems.names()}
    rows = [[name, p.n_var, p.n_obj, p.n_constraints] for name, p in tasks.items()]
    print(aligned(["problem", "variables", "objectives", "constraints"], rows))


def _setup(
    options: Namespace, kind: str, files: list[str]
) -> tuple[Algorithm, np.ndarray | None, Path]:
    """The algorithm, the reference point if one is known before the run, and the output folder."""
    problem = arguments.problem(options.problem, options.option)
    algo = arguments.algorithm(options.algorithm, problem, options.set)
    if kind == "run" and options.set and isinstance(algo, jmoea.algorithms.Auto):
        note(f"with --set, auto does not size itself to the budget: pop_size is {algo.pop_size}")
    problem, ref = algo.problem, None
    if options.ref is not None:
        ref = problem.flip(arguments.reference(options.ref, problem.n_obj))
    elif (front := true_front_of(problem)) is not None:
        ref = scoring.reference_point(front)
    title = f"{kind}-{problem.name}-{type(algo).__name__.lower()}"
    if kind == "run" and problem.n_constraints:
        files = [*files, _CONSTRAINTS_FILE]
    return algo, ref, arguments.folder(options, title, files)


def _score(
    problem: ProblemBase, fronts: list[np.ndarray], ref: np.ndarray | None, exact: bool
) -> tuple[scoring.Volumes, str]:
    """Hypervolumes, and the reference point in the user's signs, as text."""
    if ref is None:
        note("without --ref, hypervolumes from separate calls do not compare")
        found = np.vstack(fronts)
        ref = scoring.reference_point(found) if len(found) else np.zeros(problem.n_obj)
    shown = ", ".join(f"{number:.5g}" for number in problem.flip(ref))
    volumes = scoring.measured(fronts, ref, exact=exact)
    if volumes.caveat:
        note(f"{volumes.caveat}; --exact computes it in full")
    return volumes, f"at ({shown})"


def _finish(ax: "Axes", title: str, out: Path, files: list[str]) -> None:
    """Save the plot as the last of `files`, and say what was written."""
    import matplotlib.pyplot as plt

    remark = ax.get_title("right")  # which would overlap a long title
    ax.set_title("", loc="right")
    ax.set_title(plots.literal(title) + (remark and f", {remark}"))
    figure = cast("Figure", ax.figure)
    figure.savefig(out / files[-1], dpi=130)
    plt.close(figure)
    print(f"Wrote {', '.join(files[:-1])} and {files[-1]} to {out}")


def run(options: Namespace) -> None:
    """Optimise once; write the front as CSV and a plot."""
    algo, ref, out = _setup(options, "run", ["front.csv", "front.png"])
    start = time.perf_counter()
    title = f"{type(algo).__name__} on {algo.problem.name}"
    try:
        result = jmoea.minimize(
            algo.problem,
            evaluations=options.evaluations,
            seed=options.seed,
            algorithm=algo if options.set else options.algorithm,
            checkpoint=options.store,
            seconds=options.seconds,
            patience=options.patience,
            retry_failed=options.retry_failed,
            ignore_changes=options.ignore_changes,
        )
    except BaseException as error:
        so_far = getattr(error, "result", None)
        if isinstance(so_far, jmoea.Result) and so_far._front().size:
            _report(so_far, title, time.perf_counter() - start, ref, out, options.exact)
        raise
    _report(result, title, time.perf_counter() - start, ref, out, options.exact)


def _report(
    result: jmoea.Result, title: str, seconds: float, ref: np.ndarray | None, out: Path, exact: bool
) -> None:
    problem, f = result.problem, result.front()[1]
    names = problem.objective_names
    table, n_var = result.to_pandas(), problem.n_var
    columns = [*table.columns[n_var : n_var + len(names)], *table.columns[:n_var]]
    columns += list(table.columns[len(columns) :]) if hasattr(problem, "outputs") else []
    rows = zip(*(table[name].values for name in columns), strict=True)
    write_csv(out / "front.csv", columns, rows)
    volume, at = _score(problem, [problem.flip(f.astype(float))], ref, exact)
    print(f"{title}: {int(result.evaluations):,} evaluations in {seconds:.1f} s, compile included")
    if result.reason != "evaluations":
        print(ENDINGS[result.reason])
    print(f"{len(f)} points on the front; {volume.name} {volume.values[0]:.6g} {at}")
    if len(f):
        _print_ranges(names, f)
    files = ["front.csv", "front.png"]
    if problem.n_constraints:
        # With no feasible point, show the least violating ones.
        if len(f):
            values = np.hstack(result.constraints())
        else:
            population = result.population
            values = np.asarray(population.constraints)[np.argsort(population.violation)]
        write_csv(out / _CONSTRAINTS_FILE, problem.constraint_names, values)
        _print_ranges(problem.constraint_names[:_ROWS_SHOWN], values)
        files.insert(1, _CONSTRAINTS_FILE)
    _finish(result.plot(), title, out, files)


def _print_ranges(names: list[str], values: np.ndarray) -> None:
    ranges = zip(names, values.min(axis=0), values.max(axis=0), strict=False)
    print(aligned(["", "min", "max"], ranges))


def sweep(options: Namespace) -> None:
    """Run seeds times a parameter grid; write hypervolumes as CSV and a plot."""
    grid = arguments.pairs(options.grid, arguments.values)
    if "problem.n_obj" in grid:
        raise ValueError("hypervolumes in different numbers of objectives cannot be compared")
    files = ["runs.csv", "summary.csv", "sweep.png"]
    algo, ref, out = _setup(options, "sweep", files)
    problem, start = algo.problem, time.perf_counter()
    data = jmoea.sweep(
        algo,
        evaluations=options.evaluations,
        seeds=options.seeds,
        grid=grid,
        keep_x=False,
        path=options.store,
        ignore_changes=options.ignore_changes,
    )
    seconds, fronts = time.perf_counter() - start, scoring.final_fronts(data, problem)
    measured, at = _score(problem, fronts, ref, options.exact)
    volumes, name = measured.values, measured.name
    scores = data.non_finite.copy(data=volumes.reshape(data.non_finite.shape)).rename(name)

    points = list(itertools.product(*[data[key].values.tolist() for key in grid]))
    runs = itertools.product(points, data.seed.values)
    used = data.evaluations.values.ravel()
    rows = [[*point, seed, n, v] for (point, seed), n, v in zip(runs, used, volumes, strict=True)]
    write_csv(out / "runs.csv", [*grid, "seed", "evaluations", name], rows)
    header, rows = [*grid, "mean", "std", "min", "max"], []
    for point, v in zip(points, volumes.reshape(len(points), -1), strict=True):
        rows.append([*point, v.mean(), v.std(ddof=min(1, len(v) - 1)), v.min(), v.max()])
    write_csv(out / "summary.csv", header, rows)

    title = f"{type(algo).__name__} on {problem.name}"
    work = f"{len(fronts)} runs of {used.max():,} evaluations"
    print(f"{title}: {work} in {seconds:.1f} s, compile included")
    best = sorted(rows, key=lambda row: -row[len(grid)])[:_ROWS_SHOWN]
    shown = f", best {len(best)} of {len(rows)} settings" if len(best) < len(rows) else ""
    print(f"{name.capitalize()} {at} over {options.seeds} seeds{shown}:\n{aligned(header, best)}")
    if len(grid) >= 2:
        ax = plots.heat_map(scores, *list(grid)[:2])
    elif grid:
        ax = plots.band(scores, *grid)
    else:
        ax = plots.front(problem.flip(np.vstack(fronts)))
    _finish(ax, title, out, files)


def compare(options: Namespace) -> None:
    """Race algorithms over problems by hypervolume; write the ranks as CSV and a plot."""
    tasks = [arguments.problem(text, options.option) for text in options.problems]
    makers: dict[str, AlgorithmLike] = {
        name: partial(arguments.algorithm, name, settings=options.set) if options.set else name
        for name in arguments.algorithm_names(options.algorithms)
    }
    threshold_of(options.schema)
    files = ["runs.csv", "ranks.csv", "race.png"]
    out = arguments.folder(options, "compare", files)
    work = {"evaluations": options.evaluations, "seeds": options.seeds, "records": options.stages}
    work["ignore_changes"] = options.ignore_changes
    data = jmoea.compare(makers, tasks, path=options.store, exact=options.exact, **work)

    table = data[["hv", "hv_ratio", "igd", "igd_plus"]].to_dataframe().reset_index()
    table = table.drop(columns="record").rename(columns={"budget": "evaluations"})
    write_csv(out / "runs.csv", list(table), table.values.tolist())
    ranks, final = race(data, options.schema), data.hv_ratio.isel(record=-1).mean("seed")
    header = ["algorithm", "mu_A", "mu_F", *map(str, final.problem.values)]
    rows = zip(makers, ranks.mu_A.values, ranks.mu_F.values, *final.values.T, strict=False)
    best = sorted(rows, key=lambda row: row[1])
    write_csv(out / "ranks.csv", header, best)
    print(f"Mean ranks ({options.schema}), and final hypervolume ratios:\n{aligned(header, best)}")
    _finish(plots.racing(ranks), "Ranked performance curves", out, files)
