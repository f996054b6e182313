"""The record of a run's trials, in which each design has one place."""

import numpy as np
from jaxtyping import Float, Int

from jmoea.core.precision import beyond_rounding
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation.trials import Trials

Points = Float[np.ndarray, "k n"]
Numbers = Int[np.ndarray, " k"]


def design_keys(
    x: Points, lower: Float[np.ndarray, " n"], upper: Float[np.ndarray, " n"]
) -> list[bytes]:
    """Two designs are the same if the float type of the bounds cannot tell them apart."""
    with np.errstate(over="ignore"):
        held = np.where(beyond_rounding(x, lower, upper), x, np.clip(x, lower, upper))
        return [row.tobytes() for row in held.astype(lower.dtype) + 0]


class Record:
    """Trials are numbered as they are asked for, so their order does not depend on timing.

    Attributes:
        finished: How many trials have their values.
    """

    def __init__(self, problem: ProblemBase) -> None:
        self.finished = 0
        self._box, self._n_var = (
            (np.asarray(problem.lower), np.asarray(problem.upper)),
            problem.n_var,
        )
        # A row holds a design and then its values.
        self._rows = np.zeros((0, problem.n_var + problem.n_obj + problem.n_constraints))
        self._done = np.zeros(0, bool)
        self._numbers: dict[bytes, int] = {}
        self._errors: dict[int, str] = {}
        self._outputs: dict[int, dict] = {}
        self._excluded: set[int] = set()
        self._next = 0

    @property
    def excluded(self) -> int:
        """How many trials are of designs that the problem does not allow."""
        return len(self._excluded)

    def __len__(self) -> int:
        """How many designs have been asked for, finished or not."""
        return len(self._numbers)

    def __contains__(self, x: Float[np.ndarray, " n"]) -> bool:
        return self.keys(x[None])[0] in self._numbers

    def keys(self, x: Points) -> list[bytes]:
        return design_keys(x, *self._box)

    def enter(
        self, x: Points, most: float = np.inf, numbers: Numbers | None = None
    ) -> tuple[Numbers, Numbers]:
        """Give up to `most` new designs a place, under the given `numbers` or the lowest free ones.

        Returns each design's number, or -1 if it got no place, and the rows of `x` that are new.
        """
        found, new = np.full(len(x), -1), list[int]()
        for row, key in enumerate(self.keys(x)):
            if key not in self._numbers and len(new) < most:
                self._numbers[key] = self._free_number() if numbers is None else int(numbers[row])
                new.append(row)
            found[row] = self._numbers.get(key, -1)
        if (missing := found.max(initial=-1) + 1 - len(self._done)) > 0:
            more = missing + len(self._done)
            self._rows = np.pad(self._rows, ((0, more), (0, 0)))
            self._done = np.pad(self._done, (0, more))
        self._rows[found[new], : self._n_var] = x[new]
        return found, np.array(new, int)

    def _free_number(self) -> int:
        """The lowest, so that a resumed run fills the gaps that a kill left."""
        while self._next < len(self._done) and self._done[self._next]:
            self._next += 1
        self._next += 1
        return self._next - 1

    def designs(self, numbers: Numbers) -> Points:
        return self._rows[numbers, : self._n_var]

    def values(self, numbers: Numbers) -> Float[np.ndarray, "k w"]:
        return self._rows[numbers, self._n_var :]

    def finish(self, numbers: Numbers, trials: Trials) -> None:
        self._rows[numbers, self._n_var :], self._done[numbers] = trials.values, True
        self._errors.update((int(numbers[row]), text) for row, text in trials.errors)
        self._outputs.update(zip(numbers.tolist(), trials.outputs, strict=False))
        if trials.excluded is not None:
            self._excluded.update(numbers[trials.excluded].tolist())
        self.finished += len(numbers)

    def remove(self, numbers: Numbers) -> None:
        """Drop finished trials, as if they had never been asked for."""
        for number, key in zip(numbers.tolist(), self.keys(self.designs(numbers)), strict=True):
            self._numbers.pop(key, None)
            self._errors.pop(number, None)
            self._outputs.pop(number, None)
        self._done[numbers], self._next = False, 0
        self.finished -= len(numbers)

    def trials(self, limit: int | None = None) -> tuple[Numbers, Trials]:
        """The finished trials among the first `limit`, and their numbers."""
        numbers = np.flatnonzero(self._done[:limit])
        # Finished rows never change, so a view of them is enough.
        has_gaps = len(numbers) and numbers[-1] >= len(numbers)
        rows = self._rows[numbers] if has_gaps else self._rows[: len(numbers)]
        rows.flags.writeable = False
        failed = sorted(number for number in self._errors if limit is None or number < limit)
        errors = [(int(numbers.searchsorted(number)), self._errors[number]) for number in failed]
        outputs = [self._outputs.get(n, {}) for n in numbers.tolist()] if self._outputs else []
        trials = Trials.of(rows[:, : self._n_var], rows[:, self._n_var :], errors, outputs)
        if self._excluded:
            trials = trials.excluding(np.isin(numbers, list(self._excluded)))
        return numbers, trials
