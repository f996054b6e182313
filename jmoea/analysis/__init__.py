"""Tables and plots of results."""

from jmoea.analysis import plots
from jmoea.analysis.racing import race, stage_ranks

__all__ = ["plots", "race", "stage_ranks"]
