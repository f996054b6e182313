"""`minimize`'s default search as a sampler for Optuna."""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.search_space import intersection_search_space
from optuna.trial import FrozenTrial, TrialState

from jmoea.core import checks
from jmoea.integration.distributions import Parameter
from jmoea.loop.evolve import MAX_SEED
from jmoea.runner.study.study import Study

SearchSpace = dict[str, BaseDistribution]


class _Mirror:
    """A `Study` in memory that follows one of Optuna's, over one search space."""

    def __init__(
        self, study: optuna.Study, space: SearchSpace, limits: list[str], seed: int
    ) -> None:
        self._space, self._limits = space, limits
        self._parameters = {name: Parameter(own) for name, own in space.items()}
        self._objectives = [f"objective {k}" for k in range(len(study.directions))]
        self._signs = [-1 if own.name == "MAXIMIZE" else 1 for own in study.directions]
        self._study = Study(
            {f"x{i}": own.variable for i, own in enumerate(self._parameters.values())},
            minimize=self._objectives,
            limits={f"constraint {k}": (None, 0) for k in range(len(limits))},
            seed=seed,
        )
        # By Optuna's numbers: the trials that were asked for here, and the state last told.
        self._asked: dict[int, int] = {}
        self._told: dict[int, TrialState] = {}

    def _row(self, trial: FrozenTrial) -> dict[str, object] | None:
        """A trial as a row to tell, or None if it has no design in this space."""
        row: dict[str, object] = {"trial": self._asked.get(trial.number), "error": None}
        for i, (name, own) in enumerate(self._parameters.items()):
            if trial.distributions.get(name) == self._space[name]:
                row[f"x{i}"] = own.to_study(trial.params[name])
            elif row["trial"] is None:
                return None
        if trial.state != TrialState.COMPLETE:
            return row | {"error": trial.state.name if trial.state.is_finished() else None}
        values = zip(self._objectives, self._signs, trial.values, strict=True)
        row |= {name: sign * value for name, sign, value in values}
        found = [trial.constraints.get(name, math.nan) for name in self._limits]
        row |= {f"constraint {k}": value for k, value in enumerate(found)}
        return row | {"error": "a constraint is unknown" if np.isnan(found).any() else None}

    def sample(self, trials: Sequence[FrozenTrial], number: int) -> dict[str, Any]:
        changed = [trial for trial in trials if self._told.get(trial.number) != trial.state]
        rows = {t.number: (t.state, row) for t in changed if (row := self._row(t)) is not None}
        # Its notices are about its own numbers and columns, which the user never sees.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            self._study.tell([row for _, row in rows.values()])
            self._told |= {key: state for key, (state, _) in rows.items()}
            asked = self._study.ask(1)
        if not len(asked):
            return {}
        self._asked[number] = int(asked["trial"].iloc[0])
        pairs = enumerate(self._parameters.items())
        return {name: own.to_optuna(asked[f"x{i}"].iloc[0]) for i, (name, own) in pairs}


class OptunaSampler(optuna.samplers.BaseSampler):
    """An Optuna sampler that searches as `minimize` does, for one objective or several.

    It respects `trial.set_constraint`, counts on running trials, and avoids the designs of failed
    and pruned ones. Parameters that only some trials have are drawn at random, with a warning.

    Args:
        seed: The same seed gives the same trials, if they run one at a time.
        n_startup_trials: Until so many trials are complete, parameters are drawn at random. The
            search draws more if it needs them.
        constraints_func: A function from a finished trial to values that must be at most 0.
            Optuna has deprecated it in favour of `trial.set_constraint`.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_startup_trials: int = 1,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._random = optuna.samplers.RandomSampler(seed=seed)
        drawn = np.random.default_rng().integers(MAX_SEED) if seed is None else seed
        self._seed = checks.integer("seed", drawn, 0) % (MAX_SEED + 1)
        self._n_startup_trials = checks.integer("n_startup_trials", n_startup_trials, 0)
        # Optuna has no public way to store those values, other than through one of its samplers.
        self._constraints = constraints_func and optuna.samplers.TPESampler(
            constraints_func=constraints_func
        )
        self._mirror: tuple[object, _Mirror] | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_mirror": None, "_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> SearchSpace:
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: own for name, own in shared.items() if not own.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: SearchSpace
    ) -> dict[str, Any]:
        with self._lock:
            trials = [own for own in study.get_trials(deepcopy=False) if own.number != trial.number]
            complete = [own for own in trials if own.state == TrialState.COMPLETE]
            if not search_space or len(complete) < self._n_startup_trials:
                return {}
            limits = sorted({name for own in complete for name in own.constraints})
            began = trials[0].datetime_start if trials else None  # a name may be used again
            key = study.study_name, began, study.directions, dict(search_space), limits
            if self._mirror is None or self._mirror[0] != key:
                # Processes that share a study and a seed must not draw the same designs.
                seed = (self._seed + trial.number) % (MAX_SEED + 1)
                self._mirror = key, _Mirror(study, search_space, limits, seed)
            found = self._mirror[1].sample(trials, trial.number)
        # Once every design has been tried, one is repeated.
        return found or {
            name: self._random.sample_independent(study, trial, name, own)
            for name, own in search_space.items()
        }

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if len(complete) >= max(self._n_startup_trials, 1) and (
            param_name not in intersection_search_space(complete)
        ):
            checks.warn(
                f"parameter {param_name!r} is drawn at random, as it is not in every trial with "
                "the same range. To search a conditional variable, use jmoea.Study with when="
            )
        return self._random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        if self._constraints is not None:
            self._constraints.after_trial(study, trial, state, values)
