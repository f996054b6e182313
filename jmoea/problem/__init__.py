"""A problem: its functions, variables and bounds, and the checks made when it is built."""
