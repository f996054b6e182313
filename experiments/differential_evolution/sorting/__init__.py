"""The two methods of non-dominated sorting that Drozdík 2015, §6.6, times against each other.

They follow pointers and recurse, which suits no array library, so they are no part of jmoea. Numba
compiles both alike, as the thesis's C++ compiler did. Without it they run as plain Python.
"""

from importlib.util import find_spec

IS_COMPILED = find_spec("numba") is not None

if IS_COMPILED:
    from numba import njit as compiled
else:

    def compiled(function):
        return function
