"""`Study`, in which the user turns the loop of asking and telling."""
