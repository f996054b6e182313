"""Numerical methods on plain arrays, which the algorithms and local searches share."""
