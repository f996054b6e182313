"""The sampler inside Optuna, and under Optuna's own tests of a sampler."""

import pickle

import moocore
import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers

from jmoea.integration import OptunaSampler


@pytest.mark.filterwarnings("ignore:parameter .* is drawn at random")
class TestOptunasOwn(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: OptunaSampler(seed=0, n_startup_trials=0)


def test_a_constrained_front_with_a_maximised_objective_and_failures(seed):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0.01, 1, log=True)
        if trial.number % 10 == 9:
            raise optuna.TrialPruned
        trial.set_constraint("least", 0.2 - y)
        return x + y, x**0.5

    study = optuna.create_study(
        directions=["minimize", "maximize"], sampler=OptunaSampler(seed=seed)
    )
    study.optimize(objective, n_trials=30)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(objective, n_trials=10)
    f = np.array([trial.values for trial in study.best_trials])
    assert moocore.hypervolume(f, ref=[1.2, 0], maximise=[False, True]) > 0.9 * 2 / 3
    assert min(trial.params["y"] for trial in study.best_trials) >= 0.2


def test_a_conditional_parameter_gets_a_warning():
    def objective(trial):
        return trial.suggest_float(f"x{trial.number}", 0, 1)

    with pytest.warns(RuntimeWarning, match="'x1' is drawn at random"):
        optuna.create_study(sampler=OptunaSampler()).optimize(objective, n_trials=2)
