"""Algorithms that select by Pareto dominance and density."""
