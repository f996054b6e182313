"""Problems, populations and the algorithm base. The public names are in `jmoea` itself."""

__all__: list[str] = []
