"""`minimize`'s loop in Python: request, evaluate, update. docs/extending.md has a map."""
