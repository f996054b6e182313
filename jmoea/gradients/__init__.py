"""Gradients of several objectives: aggregators, a continuous front, and a front's derivative."""

from jmoea.evaluation.derivatives import jacobian_cost, jacobians
from jmoea.gradients.aggregators import cagrad, config, mgda, nash_mtl, pcgrad, upgrad
from jmoea.gradients.continuous import LearnedFront
from jmoea.gradients.implicit import is_regular

__all__ = [
    "LearnedFront",
    "cagrad",
    "config",
    "is_regular",
    "jacobian_cost",
    "jacobians",
    "mgda",
    "nash_mtl",
    "pcgrad",
    "upgrad",
]
