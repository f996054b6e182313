"""Optuna's samplers, with their default settings, on a simulator."""

import numpy as np

from jmoea import integration


def _suggested(trial, name, variable):
    if variable.kind == "nominal":  # here sorted numbers, whose order it should know as we do
        return variable.options[trial.suggest_int(name, 0, len(variable.options) - 1)]
    if variable.kind == "integer":
        return trial.suggest_int(name, int(variable.low), int(variable.high))
    return trial.suggest_float(name, variable.low, variable.high)


def feasible_values(sampler, simulate, space, roles, evaluations, seed):
    """Each trial's objectives, in order; infinite where it breaks a limit."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names, seen = roles["minimize"], []

    def objective(trial):
        outputs = simulate({name: _suggested(trial, name, own) for name, own in space.items()})
        for name in roles["limits"]:
            trial.set_constraint(name, outputs[name])
        f = [outputs[name] for name in names]
        seen.append(np.where(all(outputs[name] <= 0 for name in roles["limits"]), f, np.inf))
        return f

    chosen = getattr(integration if sampler in integration.__all__ else optuna.samplers, sampler)(
        seed=seed
    )
    study = optuna.create_study(directions=["minimize"] * len(names), sampler=chosen)
    study.optimize(objective, n_trials=evaluations)
    return np.array(seen)
