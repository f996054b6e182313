"""Bringing stored files up to the present. A state's arrays are keyed by their path in it."""

from collections.abc import Mapping
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jmoea.algorithms.hybrid.decmo2 import neighbour_stride
from jmoea.core.algorithm import Algorithm
from jmoea.core.jaxprs import calls_host
from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.state import State, by_path
from jmoea.core.struct import Struct
from jmoea.evaluation.trials import Trials
from jmoea.problem.problem import Problem
from jmoea.storage.outputs import read_outputs

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
Shapes = dict[str, jax.Array]  # only their shapes and types are known

_POPULATION = "x", "f", "violation", "constraints"
# The parts of `Auto`'s state that depend on its arms; and of those, the ones with a row per arm.
_OF_ARMS = "arms", "restoration", "scales", "yields", "owed", "spent"
_BY_ARM = "restoration.waiting", "restoration.rates", "yields", "owed", "spent"
# In order, the arms that come after the descents. Each has a memory, which shows that it is there.
_LATER_ARMS = (
    *("crossing", "flip", "position", "order", "adjacency"),
    *("covariance", "local_model", "surrogate"),
)
_SIZES = "batch", "budget", "costly", "max_pop_size", "surrogate_batch"
# Format 1's names for the parts of `Auto`'s descents.
_DESCENTS = {
    "slope": "gradient",
    "target": "goal.target",
    "scale": "goal.scale",
    "moves": "memory.s",
    "turns": "memory.y",
    "reach": "gamma",
}


def with_nearest_bounds(settings: T) -> T:
    """Settings whose problems round their bounds to the nearest float, as older files record."""
    if isinstance(settings, Problem) and settings.typed_bounds:
        nearest = {name: jnp.asarray(end) for name, end in settings.typed_bounds.items()}
        return cast(T, settings._unchecked(**nearest))
    if isinstance(settings, Struct) and "problem" in (own := settings._settings()):
        return cast(T, settings.replace(problem=with_nearest_bounds(own["problem"])))
    if isinstance(settings, dict):
        return cast(T, {name: with_nearest_bounds(value) for name, value in settings.items()})
    if isinstance(settings, list | tuple) and any(isinstance(item, Struct) for item in settings):
        return cast(T, list(map(with_nearest_bounds, settings)))
    return settings


def same_but_for_rounding(old: object, new: object) -> bool:
    """Whether two lists of float32 bounds are at most one step apart."""
    if not (isinstance(old, list) and isinstance(new, list)) or np.shape(old) != np.shape(new):
        return False
    a, b = (np.asarray(bounds, np.float32) for bounds in (old, new))
    return (a.tolist(), b.tolist()) == (old, new) and np.array_equal(np.nextafter(a, b), b)


def with_constraint_values(arrays: Arrays, wanted: Shapes, problem: ProblemBase) -> Arrays:
    """Format 1 kept only the violation. The values are computed again, but not on the host."""
    added = {}
    for name in wanted.keys() - arrays.keys():
        owner, _, field = name.rpartition(".")
        x, f = arrays.get(f"{owner}.x"), arrays.get(f"{owner}.f")
        if field != "constraints" or x is None or f is None or x.shape[-1] != problem.n_var:
            continue
        values = np.full((*x.shape[:-1], problem.n_constraints), np.inf, x.dtype)
        if not calls_host(problem.signed_constraints, x):
            found = np.asarray(problem.signed_constraints(x))
            values = np.where(np.isfinite(f[..., :1]) & ~np.isnan(found), found, values)
        added[name] = values.astype(x.dtype)
    return arrays | added


def _fresh(arrays: Arrays, algo: Algorithm) -> Arrays:
    """What a run that began with the stored population would hold."""
    stored = (arrays.get(f"state.population.{name}") for name in _POPULATION)
    x, f, violation, values = jax.tree.map(jnp.asarray, list(stored))
    first = State(Population(x, f, violation, constraints=values), *[jnp.int32(0)] * 4)
    return jax.device_get(by_path(jax.jit(type(algo).start)(algo, first, jax.random.key(0))))


def from_format_1(arrays: Arrays, wanted: Shapes, problem: ProblemBase) -> Arrays:
    """Format 1 did not keep the memories of `Auto`'s arms apart, or the constraints' Jacobians."""
    arrays = dict(arrays)
    for auto in [name.removesuffix(".elders") for name in arrays if name.endswith(".elders")]:
        arrays[f"{auto}.arms['jump'].x"] = arrays.pop(f"{auto}.elders")
        arrays[f"{auto}.arms['jump'].generations"] = arrays[f"{auto}.generation"] + np.int32(1)
        for name in [name for name in arrays if name.startswith(f"{auto}.scouts.")]:
            part, values = name.removeprefix(f"{auto}.scouts."), arrays.pop(name)
            if not problem.n_constraints:  # constrained descents are of another kind now
                arrays[f"{auto}.arms['gradient'].{_DESCENTS.get(part, part)}"] = values
    # An engine measures a Jacobian that is zero again, and those of the constraints with it.
    missing = [name for name in wanted.keys() - arrays.keys() if ".arms[" not in name]
    zeroed = [name for name in missing if name.endswith((".normals", ".freshness", ".held"))]
    zeroed += [n.replace("footing.held", "jacobian") for n in zeroed if n.endswith("footing.held")]
    return arrays | {name: np.zeros(wanted[name].shape, wanted[name].dtype) for name in zeroed}


def with_thinned_neighbours(arrays: Arrays, wanted: Shapes) -> Arrays:
    """Before format 4, DECMO2 kept the whole of each neighbourhood, however large."""
    thinned = {}
    for name in (name for name in wanted.keys() & arrays.keys() if name.endswith(".neighbours")):
        is_decmo2 = name.replace(".neighbours", ".insertion_ratios") in wanted
        if is_decmo2 and arrays[name].ndim == 2:
            thinned[name] = arrays[name][:, :: neighbour_stride(len(arrays[name]))]
    return arrays | thinned


def _former_rows(
    arrays: Arrays, wanted: Shapes, auto: str, problem: ProblemBase
) -> list[int | None]:
    """For each of `Auto`'s arms, its row in the stored arrays, if it was there."""
    named = ("gradient",) * problem._needs_forward_mode + _LATER_ARMS  # it had no descents
    stored, present = (
        [arm for arm in named if any(n.startswith(f"{auto}.arms[{arm!r}]") for n in side)]
        for side in (arrays, wanted)
    )
    # The stored first arms may end with one for gaps, which is now a part of interpolation.
    first = len(arrays[f"{auto}.spent"]) - len(stored)
    rows = [i if i < first else None for i in range(wanted[f"{auto}.spent"].size - len(present))]
    return rows + [first + stored.index(arm) if arm in stored else None for arm in present]


def with_present_arms(arrays: Arrays, wanted: Shapes, algo: Algorithm) -> Arrays:
    """Before format 7, `Auto` had other arms. What they lack starts from its population."""
    autos = [n.removesuffix(".spent") for n in wanted.keys() & arrays if n.endswith(".spent")]
    population = "state.population.x"
    if not autos or np.shape(arrays.get(population, 0)) != wanted[population].shape:
        return arrays
    arrays, fresh = dict(arrays), _fresh(arrays, algo)
    for auto in autos:
        own, by_arm = (tuple(f"{auto}.{part}" for part in parts) for parts in (_OF_ARMS, _BY_ARM))
        rows = _former_rows(arrays, wanted, auto, algo.problem)
        if rows == [None]:  # a small budget now leaves only the surrogate
            arrays = {name: a for name, a in arrays.items() if not name.startswith(own)}
        for name in (name for name in fresh if name.startswith(own)):
            if name not in arrays:
                arrays[name] = fresh[name]
            elif name.startswith(by_arm) and arrays[name].shape[1:] == fresh[name].shape[1:]:
                pairs = zip(rows, fresh[name], strict=True)
                arrays[name] = np.stack([new if i is None else arrays[name][i] for i, new in pairs])
        renumbered = np.vectorize(
            lambda i, rows=rows: rows.index(i) if i in rows else 0, [np.int32]
        )
        for name in arrays.keys() & {f"{auto}.arm", f"{auto}.pending.arms"}:
            arrays[name] = renumbered(arrays[name])
    return arrays


def with_pending_request(arrays: Arrays, wanted: Shapes) -> Arrays:
    """Before format 6, `Auto` took any batch as the answer to its last `ask`. It does once more."""
    added = {}
    for name in (name for name in wanted.keys() - arrays.keys() if ".pending." in name):
        auto, _, field = name.rpartition(".pending.")
        value = {"x": np.inf, "arms": arrays.get(f"{auto}.arm", 0)}.get(field, 0)
        added[name] = np.full(wanted[name].shape, value, wanted[name].dtype)
        if field == "waiting":
            added[name][..., : wanted[f"{auto}.pending.latest.violation"].shape[-1]] = True
    return arrays | added


def with_default_sizes(configuration: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The sizes that `Auto` chooses became settings one by one. Its state shows its archive's."""
    sizes: dict[str, int | None] = {f"algorithm.{name}": None for name in _SIZES}
    if "state.evaluations" in arrays:
        kept = arrays.get("state.kept.f")
        sizes["algorithm.archive"] = None if kept is None else len(kept) - 1
    return sizes | configuration


def stored_trials(
    stored: Mapping[str, Any], version: int, configuration: Mapping[str, Any]
) -> Trials:
    """The trials of a checkpoint or of a journal's line, for the run of this `configuration`."""
    outputs = map(read_outputs if version > 4 else outputs_of_format_4, stored["outputs"])
    if version > 5:
        return Trials.of(stored["x"], stored["values"], stored["errors"], outputs)
    # The objectives were minimised, and were not among the outputs.
    settings = {key.rpartition("problem.")[2]: own for key, own in configuration.items()}
    maximize, names = settings["maximize"], settings.get("outputs", [])
    f = np.reshape(stored["f"], (-1, len(maximize))) * np.where(maximize, -1.0, 1.0)
    pairs = zip(f.tolist(), outputs, strict=False)
    named = (dict(zip(names, row, strict=False)) | own for row, own in pairs)
    return Trials.of(stored["x"], np.hstack([f, stored["constraints"]]), stored["errors"], named)


def outputs_of_format_4(value: Any) -> Any:
    """Up to format 4, a simulator's outputs were plain JSON but for arrays and complex numbers."""
    if isinstance(value, dict) and value.keys() == {"$array", "dtype"}:
        return np.array(value["$array"], value["dtype"])
    if isinstance(value, dict) and value.keys() == {"$complex"}:
        parts = outputs_of_format_4(value["$complex"])
        return parts.view(np.result_type(parts, np.complex64))[..., 0][()] if parts.size else parts
    if isinstance(value, dict):
        return {key: outputs_of_format_4(item) for key, item in value.items()}
    return [outputs_of_format_4(item) for item in value] if isinstance(value, list) else value
