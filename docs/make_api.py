"""Write api.md from the docstrings: python docs/make_api.py"""

import dataclasses
import inspect
from pathlib import Path

import jmoea
from jmoea.algorithms import genetic, steady_state
from jmoea.algorithms.decomposition import adaptive, allocation, moead
from jmoea.algorithms.hybrid import decmo, memetic
from jmoea.algorithms.indicator import igdplus
from jmoea.core.algorithm import Scheduled
from jmoea.local_search.descent import Walking

MODULES = [
    *(jmoea, jmoea.algorithms, jmoea.local_search, jmoea.problems, jmoea.indicators, jmoea.pareto),
    *(jmoea.operators, jmoea.operators.control, jmoea.analysis, jmoea.analysis.plots),
    jmoea.variables,
]
SHARED = [
    *(genetic.Mutating, genetic.Breeding, Scheduled, steady_state.SteadyState, moead.Decomposition),
    *(allocation.Allocating, adaptive.Adapting, decmo.Coevolution, igdplus.Assigning),
    *(memetic.Alternating, Walking),
]


def entry(name, item, level="###"):
    signature = inspect.signature(item)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return f"{level} {name}\n\n`{call}`\n\n```text\n{inspect.getdoc(item)}\n```\n\n"


def methods(name, kind):
    documented = dataclasses.is_dataclass(kind) and kind.__module__.startswith(
        ("jmoea.core", "jmoea.pareto")
    )
    own = [(key, getattr(kind, key)) for key in vars(kind) if documented and key[0] != "_"]
    return "".join(
        entry(f"{name}.{k}", m, "####") for k, m in own if inspect.isroutine(m) and m.__doc__
    )


def page():
    text = "# API reference\n\nBuilt from the docstrings by `python docs/make_api.py`.\n\n"
    for module in MODULES:
        items = [(name, getattr(module, name)) for name in module.__all__]
        text += f"## {module.__name__}\n\n"
        text += "".join(
            entry(name, item) + methods(name, item) for name, item in items if callable(item)
        )
    text += "## Shared settings\n\nThe classes above take the settings of these private bases.\n\n"
    return (
        text
        + "".join(f"### {k.__name__}\n\n```text\n{inspect.getdoc(k)}\n```\n\n" for k in SHARED)[:-1]
    )


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
