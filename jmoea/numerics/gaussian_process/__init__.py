"""Gaussian process regression, and the expected improvement that it predicts."""
