"""pymoo's NSGA-II on any kinds of variable, with the operators of its manual."""

import jax
import numpy as np


def _flat(problem, **kinds):
    from pymoo.core.problem import Problem

    values = jax.jit(lambda x: (problem.evaluate(x), problem.constraint_values(x)))

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            x = problem.encode(list(x)) if "vars" in kinds else np.asarray(x, problem.dtype)
            # One size of batch, and so one compile.
            found = values(np.resize(x, (100, problem.n_var)))
            out["F"], out["G"] = (np.asarray(part, float)[: len(x)] for part in found)

    return Wrapped(n_obj=problem.n_obj, n_ieq_constr=problem.n_constraints, **kinds)


def _mixed(problem):
    from pymoo.core import mixed, variable
    from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

    def theirs(own):
        if own.kind == "nominal":
            return variable.Choice(options=list(own.options))
        bounds = (own.low, own.high) if own.kind == "real" else (int(own.low), int(own.high))
        return (variable.Real if own.kind == "real" else variable.Integer)(bounds=bounds)

    task = _flat(problem, vars={name: theirs(own) for name, own in problem.space.items()})
    return task, mixed.MixedVariableGA(100, survival=RankAndCrowding())


def setup(problem):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.operators.crossover import ox, pntx
    from pymoo.operators.mutation import bitflip, inversion
    from pymoo.operators.sampling import rnd

    if len(problem.space) > 1:
        return _mixed(problem)
    operators = rnd.BinaryRandomSampling, pntx.TwoPointCrossover, bitflip.BitflipMutation
    if problem.permutations:
        operators = rnd.PermutationRandomSampling, ox.OrderCrossover, inversion.InversionMutation
    sampling, crossover, mutation = (operator() for operator in operators)
    task = _flat(problem, n_var=problem.n_var, xl=0, xu=np.asarray(problem.upper))
    return task, NSGA2(100, sampling=sampling, crossover=crossover, mutation=mutation)


def front(problem, evaluations, seed):
    from pymoo.optimize import minimize

    found = minimize(*setup(problem), ("n_eval", evaluations), seed=seed).F
    return np.zeros((0, problem.n_obj)) if found is None else found
