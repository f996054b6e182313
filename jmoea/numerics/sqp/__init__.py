"""The default's descent along constraints: stabilised SQP on an augmented Lagrangian."""
