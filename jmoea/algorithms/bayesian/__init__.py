"""Gaussian processes that choose the next points, for evaluations that are costly."""
