"""Algorithms that combine several kinds of search."""
