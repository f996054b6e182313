"""Algorithms that select by a quality indicator."""
