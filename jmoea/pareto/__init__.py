"""Pareto dominance, ranking and density for sets with a mask. All objectives are minimised."""

from jmoea.pareto.crowding import crowding_distance
from jmoea.pareto.dominance import dominates, non_dominated
from jmoea.pareto.mfront import MFront
from jmoea.pareto.pruning import crowding_pruning, mnn_pruning, spea2_truncation
from jmoea.pareto.ranking import rank
from jmoea.pareto.strength import spea2_fitness

__all__ = [
    "MFront",
    "crowding_distance",
    "crowding_pruning",
    "dominates",
    "mnn_pruning",
    "non_dominated",
    "rank",
    "spea2_fitness",
    "spea2_truncation",
]
