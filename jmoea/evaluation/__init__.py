"""The evaluator, its record of trials, and the calls to functions outside JAX."""
