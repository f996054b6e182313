import functools
import os
import re
import signal
import sys
import tempfile
from importlib.metadata import version

os.environ["MPLBACKEND"] = "Agg"
# Never the user's own cache. Workers and subprocesses inherit this one.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["JMOEA_CACHE_DIR"] = _CACHE.name
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Most tests spend their time compiling, and LLVM's optimiser is half of that. Much of the rest is
# tracing, which records source locations. `test_shipped.py` runs a few without these savings.
SAVINGS = {"jax_disable_most_optimizations": True, "jax_traceback_in_locations_limit": 0}
if os.environ.get("JMOEA_TEST_SHIPPED"):
    SAVINGS = {}
elif version("jaxlib").startswith("0.10."):  # these settings compile a third faster
    flags = ["cpu_use_fusion_emitters=false", "cpu_parallel_codegen_split_count=1"]
    flags += ["backend_optimization_level=1", "llvm_disable_expensive_passes=true"]
    # Leaving out the simplifier would be faster still, but XLA then crashes on some reductions.
    os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in flags))

import jax
import probe
import pytest
import tracing
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

for name, value in SAVINGS.items():
    jax.config.update(name, value)
    os.environ[name.upper()] = str(int(value))  # for subprocesses
tracing.collect_seldom()

# A shell's background jobs ignore Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, default=1, help="run each quality test for so many seeds")
    parser.addoption("--first-seed", type=int, default=0, help="the first of those seeds")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would leave groups of a few long tests to last
    config.addinivalue_line("markers", "quality: depends on how well a search does with `seed`")
    if config.getoption("seeds") < 1 or config.getoption("first_seed") < 0:
        raise pytest.UsageError("--seeds must be at least 1, and --first-seed at least 0")


@pytest.fixture
def seed(request):
    """For every test that depends on how well a search does. It must pass for any seed.

    One seed's result differs between machines, so check with `pytest -m quality --seeds 20`.
    """
    return getattr(request, "param", request.config.getoption("first_seed"))


@pytest.fixture
def seeds(seed):
    """`seeds(n)` gives n seeds, for a test of several runs. Another `seed` gives n others."""
    return lambda count: list(range(count * seed, count * (seed + 1)))


@pytest.hookimpl(trylast=True)  # so that a case's seeds are adjacent, and share its programs
def pytest_generate_tests(metafunc):
    first, count = map(metafunc.config.getoption, ("first_seed", "seeds"))
    if count > 1 and "seed" in metafunc.fixturenames:
        metafunc.parametrize(
            "seed", range(first, first + count), indirect=True, ids="seed{}".format
        )


@pytest.fixture
def optimised():
    """For tests that spend their time running."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True, scope="module")
def _free_programs():
    yield
    probe.free_programs()


# `pytest -m quick`: the cheap tests of the lower layers, the shapes, and one algorithm's contract.
QUICK = re.compile(
    r"""
    ^tests/analysis/ | ::test_annotated_shapes
    | /core/test_(extensions|inspection|problem|result)
    | /pareto/test_kernels | /indicators/test_distance | /problems/test_wrappers
    | /operators/test_(survival|variation|weights)
    | /surrogate/test_parts | /runner/test_run
    | /test_contract.*\[nsga2\b
    | /test_docs.py::test_(links|notebooks_hold|one_)
    """,
    re.VERBOSE,
)


def pytest_collection_modifyitems(items):
    """Mark quick and quality tests, and keep those that share programs on one worker.

    The contract comes last. It has a short group for each algorithm, so the workers end together.
    """
    items.sort(key=lambda item: item.path.stem == "test_contract")
    for item in items:
        item.runtest = functools.partial(tracing.with_deep_stack, item.runtest)
        if QUICK.search(item.nodeid):
            item.add_marker(pytest.mark.quick)
        if "seed" in item.fixturenames:
            item.add_marker(pytest.mark.quality)
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


pytest_collection_modifyitems = pytest.hookimpl(tryfirst=True)(pytest_collection_modifyitems)
