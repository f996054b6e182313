"""Many-objective algorithms that select along reference directions."""
