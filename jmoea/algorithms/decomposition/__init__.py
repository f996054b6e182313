"""Algorithms that split a problem along weight vectors."""
