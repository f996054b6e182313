"""Drivers. The public names are in `jmoea` itself."""

__all__: list[str] = []
