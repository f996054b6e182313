"""What a run returns, and its tables, plots and warnings."""
