"""Tables and plots of results."""

from jmoea.analysis import plots

__all__ = ["plots"]
