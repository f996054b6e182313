"""The table of the manual's performance page, for the device at hand."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from typing import NamedTuple

import jax

from jmoea import algorithms, problems
from jmoea.analysis.text import aligned
from jmoea.cli import arguments, peers, timing
from jmoea.cli.output import note
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm, require_algorithm
from jmoea.loop.evolve import MAX_EVALUATIONS
from jmoea.runner.dispatch import cores

USUAL = "nsga2,moead_de,spea2,gde3,nsga3,smsemoa,decmo2,auto"
# A surrogate is for budgets of hundreds.
EVERY = [name for name in algorithms.names() if name != "logehvi"]
# The peers' forms of these need a full lattice of weights.
_SIZES = dict.fromkeys(["moead", "moead_de", "nsga3", "rvea"], 91)


class Case(NamedTuple):
    """A row. `rivals` gives, by label, an installed library and its algorithm."""

    label: str
    algo: Algorithm
    evaluations: int
    rivals: Mapping[str, tuple[str, str]]


def case(name: str, evaluations: int, settings: Sequence[str] = (), problem: str = "dtlz2") -> Case:
    """Peers take part only at the default settings."""
    is_sized = any(setting.startswith("pop_size=") for setting in settings)
    size = [] if is_sized else [f"pop_size={_SIZES.get(name, 100)}"]
    algo = require_algorithm(
        arguments.algorithm(name, problems.get(problem), [*size, *settings]), evaluations
    )
    libraries = [own for own, names in peers.OFFERED.items() if name in names and find_spec(own)]
    rivals = {} if settings else {library: (library, name) for library in libraries}
    return Case(name, algo, evaluations, rivals)


def rows(
    cases: Iterable[Case],
    seeds: int,
    more: Callable[[Case], Mapping[str, timing.Peer]] | None = None,
) -> Iterator[list[str]]:
    """Times are set against the last NSGA-II before them. `more` gives further peers."""
    unit = None
    with ExitStack() as stack:
        pool = cache(lambda: stack.enter_context(timing.workers()))
        for own in cases:
            others = {
                label: timing.peer(pool(), library, name, own.algo, own.evaluations, seeds)
                for label, (library, name) in own.rivals.items()
            }
            others |= more(own) if more else {}
            comparison = timing.compared(own.algo, own.evaluations, seeds, others)
            pace = comparison.seconds / own.evaluations
            unit = pace if isinstance(own.algo, algorithms.NSGA2) else unit
            yield comparison.row(own.label, unit and pace / unit)


def machine() -> str:
    devices = jax.local_devices()
    packages = [f"{name} {version(name)}" for name in ("jax", *peers.OFFERED) if find_spec(name)]
    return f"{len(devices)} × {devices[0].device_kind}, {cores()} cores; {', '.join(packages)}"


def benchmark(options: Namespace) -> None:
    """Time sweeps of DTLZ2 on this device, beside pygmo and pymoo if they are installed."""
    asked = EVERY if options.algorithms == "all" else options.algorithms.split(",")
    names = dict.fromkeys(
        checks.registered("algorithm", name, algorithms.names()) for name in asked
    )
    evaluations = checks.integer("--evaluations", options.evaluations, 1, MAX_EVALUATIONS)
    seeds = checks.integer("--seeds", options.seeds, 1, 10**6)
    in_order = sorted(names, key=lambda name: name != "nsga2")
    cases = [case(name, evaluations, options.set) for name in in_order]
    if not options.peers:
        cases = [own._replace(rivals={}) for own in cases]
    elif missing := [library for library in peers.OFFERED if not find_spec(library)]:
        note(f"pip install {' '.join(missing)} to see {'them' if missing[1:] else 'it'} here too")
    print(f"{machine()}\n{evaluations:,} evaluations a run; medians of three sweeps", flush=True)
    table = []
    try:
        for row in rows(cases, seeds):
            table.append(row)
            note(f"timed {row[0]}, {len(table)} of {len(cases)}")
    finally:
        print(aligned(timing.HEADER, table))
    if any(own.rivals for own in cases):
        print("Peers: their time over ours (their hypervolume; the runs that repay our compile).")
