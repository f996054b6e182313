"""A cross-section of the tests, compiled with JAX's own settings, as a user's program is."""

import os
import subprocess
import sys
from pathlib import Path

import jax

TESTS = Path(__file__).parent
CONTRACT = [
    "converges_within_bounds_and_budget[{}]",
    "continuing_equals_one_longer_run[{}]",
    "non_finite_objectives_rank_last[{}-nan]",
    "an_equality_is_met_and_every_constraint_value_is_kept[{}]",
]
CROSS_SECTION = [
    "test_shipped.py::test_the_settings_are_those_asked_for",
    *(
        f"algorithms/test_contract.py::test_{check.format(name)}"
        for name in ("nsga2", "moead_de", "smsemoa")
        for check in CONTRACT
    ),
    "local_search/test_sliding.py::test_engines_reach_and_follow_curved_constraints"
    "_from_infeasible_starts[gradient]",
    "indicators/test_hypervolume.py::test_matches_moocore_with_ties_and_duplicates",
    "indicators/test_hypervolume.py::test_matches_moocore_in_float64",
    # The default through `minimize`, on a JAX function and on a simulator.
    "local_search/test_engines.py::test_auto_uses_gradients_on_a_large_rotated_problem",
    "runner/test_costly.py::test_sixty_evaluations_find_a_constrained_mixed_front",
]


def test_the_settings_are_those_asked_for():
    is_shipped = bool(os.environ.get("JMOEA_TEST_SHIPPED"))
    assert jax.config.values["jax_disable_most_optimizations"] != is_shipped
    assert not (is_shipped and "XLA_FLAGS" in os.environ)


def test_a_cross_section_passes_with_the_settings_that_ship(seed):
    ours = ("XLA_FLAGS", "JAX_DISABLE_MOST_", "JAX_TRACEBACK_IN_", "PYTEST_")
    environment = {name: v for name, v in os.environ.items() if not name.startswith(ours)}
    options = ["-q", "-p", "no:cacheprovider", "--basetemp", Path("temporary").resolve()]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, f"--first-seed={seed}", *CROSS_SECTION],
        cwd=TESTS,
        env=environment | {"JMOEA_TEST_SHIPPED": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
