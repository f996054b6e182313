"""The default algorithm: its scheduler, its settings and its arms."""
