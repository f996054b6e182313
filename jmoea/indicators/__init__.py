"""Quality indicators. They take minimised objectives, and ignore masked and non-finite rows."""

from jmoea.indicators.contributions import hv_contributions
from jmoea.indicators.distance import delta_p, epsilon, gd, igd, igd_plus, r2
from jmoea.indicators.estimate import hypervolume_estimate
from jmoea.indicators.exact import hypervolume
from jmoea.indicators.relative import hypervolume_ratio, relative_hypervolume
from jmoea.indicators.spread import angular_spacing, spacing
from jmoea.indicators.uncrowded import uncrowded_hypervolume

__all__ = [
    "angular_spacing",
    "delta_p",
    "epsilon",
    "gd",
    "hv_contributions",
    "hypervolume",
    "hypervolume_estimate",
    "hypervolume_ratio",
    "igd",
    "igd_plus",
    "r2",
    "relative_hypervolume",
    "spacing",
    "uncrowded_hypervolume",
]
