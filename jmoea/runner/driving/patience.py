"""When a front has stopped improving."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jmoea.indicators.estimate import sampled_volume
from jmoea.indicators.exact import host_volume
from jmoea.results.result import Result

Front = Float[np.ndarray, "k m"]

_NOTICEABLE, _MARGIN = 1e-3, 0.1
# A front is judged about this many times within the patience.
_LOOKS = 10
_MOST_EXACT_OBJECTIVES = 4


def _is_better(new: Front, old: Front) -> bool:
    """By a thousandth of the hypervolume, or of the rest of the box around both if that is less.

    The rest is what counts where one straggler makes the box huge.
    """
    both = np.vstack([new, old])
    span, n_obj = np.ptp(both, axis=0), both.shape[1]
    sets = [(f - both.min(axis=0)) / np.where(span > 0, span, 1) - 1 - _MARGIN for f in (new, old)]
    exact = n_obj <= _MOST_EXACT_OBJECTIVES
    after, before = (host_volume(y) if exact else sampled_volume(y)[0] for y in sets)
    rest = max((1 + _MARGIN) ** n_obj - before, np.finfo(np.float32).eps)
    return bool(after - before > _NOTICEABLE * min(before, rest))


@dataclasses.dataclass
class Improvement:
    """The last noticeably better front or, until a point is feasible, least violation."""

    front: Front
    violation: float = np.inf
    improved_at: int = 0
    judged_at: int = 0

    def is_due(self, evaluations: int, patience: int) -> bool:
        waited = evaluations - self.judged_at
        return waited >= patience // _LOOKS or evaluations - self.improved_at >= patience

    def has_stalled(self, patience: int) -> bool:
        return self.judged_at - self.improved_at >= patience

    def after(self, result: Result) -> "Improvement":
        front, now = np.asarray(result._front().f, float), int(result.evaluations)
        violation = result._least_violation()
        if len(front) and len(self.front):
            improved = _is_better(front, self.front)
        else:
            improved = violation < (1 - _NOTICEABLE) * self.violation
        if improved:
            return Improvement(front, violation, improved_at=now, judged_at=now)
        return dataclasses.replace(self, judged_at=now)
