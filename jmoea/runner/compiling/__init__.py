"""The compiled programs that `minimize` calls, and their cache."""
