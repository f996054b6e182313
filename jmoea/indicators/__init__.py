"""Quality indicators. All minimise, and ignore masked and non-finite rows."""

from jmoea.indicators.distance import igd, igd_plus
from jmoea.indicators.exact import hypervolume

__all__ = ["hypervolume", "igd", "igd_plus"]
