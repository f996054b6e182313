"""Finding out what a user's function computes and reads, without running it."""
