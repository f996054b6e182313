"""Settings under which Python traces faster. They change no result."""

import gc


def collect_seldom():
    """Tracing makes many small objects, and little garbage."""
    gc.set_threshold(100_000, 20, 100)


def with_deep_stack(fn):
    """Call `fn` with a megabyte of Python's stack at hand, which saves a quarter of a trace.

    CPython maps and unmaps a block of its stack whenever a call crosses a multiple of 16 kB, as a
    trace does all the time. This frame is so large that the rest of its block holds all the others.
    """
    return fn()


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=2**17)
