"""Optuna's distributions as variables."""

from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from jmoea.problem.variables import Variable
from jmoea.variables import Choice, Integer, Real

# With more steps than this, a stepped range is searched as a real one and then rounded.
_MOST_STEPS = 10**6


class Parameter:
    """One distribution. Its variable holds a choice's index, a number of steps, or the value."""

    def __init__(self, distribution: BaseDistribution) -> None:
        own: Any = distribution
        self._distribution = own
        self.variable: Variable
        if isinstance(own, CategoricalDistribution):
            # Text, so that no order is read into the indices.
            self.variable = Choice([f"option {i}" for i in range(len(own.choices))])
        elif own.log:
            margin = 0.4999 if isinstance(own, IntDistribution) else 0
            self.variable = Real(own.low - margin, own.high + margin, log=True)
        elif own.step and (steps := round((own.high - own.low) / own.step)) <= _MOST_STEPS:
            self.variable = Integer(0, steps)
        else:
            self.variable = Real(0, 1)  # so that float32 resolves any range

    def to_study(self, value: Any) -> object:
        own = self._distribution
        if isinstance(own, CategoricalDistribution):
            return f"option {int(own.to_internal_repr(value))}"
        if own.log:
            return float(value)
        if isinstance(self.variable, Integer):
            return round((value - own.low) / own.step)
        return (value / 2 - own.low / 2) / (own.high / 2 - own.low / 2)

    def to_optuna(self, cell: Any) -> object:
        own = self._distribution
        if isinstance(own, CategoricalDistribution):
            return own.choices[int(cell.removeprefix("option "))]
        if isinstance(self.variable, Integer):
            value = own.low + int(cell) * own.step
        else:
            value = float(cell) if own.log else own.low * (1 - float(cell)) + own.high * float(cell)
            value = own.low + round((value - own.low) / own.step) * own.step if own.step else value
        return min(max(value, own.low), own.high)
