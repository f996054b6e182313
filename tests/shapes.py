"""Trace the library with every annotated shape checked: python tests/shapes.py

It is a program of its own, as the checks are put in while jmoea is imported.
"""

import functools
import inspect
import types
import typing
import warnings

import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np
import tracing

checked_calls = []


def _is_shape(hint):
    return isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray)


def fits(value, hint):
    """Whether the arrays in `value` have the hinted shapes. Other types are left to mypy."""
    parts, is_array = typing.get_args(hint), isinstance(value, jax.Array | np.ndarray)
    if _is_shape(hint):
        return not isinstance(value, hint.array_type) or isinstance(value, hint)
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        own = [p for p in parts if _is_shape(p) and isinstance(value, p.array_type)]
        return not (is_array and own) or any(isinstance(value, part) for part in own)
    if typing.get_origin(hint) is tuple and isinstance(value, tuple) and ... not in parts:
        return all(map(fits, value, parts))
    return True


def shapes_only(fn):
    """A type checker for jaxtyping. Others would refuse a tracer for a `float` setting."""
    signature = inspect.signature(fn)

    @functools.wraps(fn)
    def checked(*args, **kwargs):
        values = signature.bind(*args, **kwargs).arguments
        for name, value in values.items():
            if not fits(value, signature.parameters[name].annotation):
                raise TypeError(name)
        result = fn(*args, **kwargs)
        if not fits(result, signature.return_annotation):
            raise TypeError("return")
        checked_calls.append(fn.__name__)
        return result

    return checked


def trace_step(algo):
    key = jax.random.key(0)
    jax.eval_shape(lambda: algo.step(algo.init(key), key))


def cases(size, n_var, n_obj, n_constraints):
    """Algorithms that between them reach most of the code. No two sizes may be equal."""
    import optax

    import jmoea
    from jmoea import algorithms, local_search
    from jmoea.variables import Choice, Integer, Permutation, Real

    def over_designs(design):
        return jnp.full(n_obj, sum(jnp.sum(part) for part in design.values()))

    plain = jmoea.problems.get("dtlz2", n_var=n_var, n_obj=n_obj)
    limits = {"constraints": lambda x: x[: n_constraints - 1], "equalities": lambda x: x[-1]}
    constrained = plain.replace(**limits)
    space = {"a": Real(0, 1), "b": Integer(0, 9), "c": Choice(["steel", "tin"])}
    mixed = jmoea.Problem.over(space | {"d": Permutation(n_var - 3)}, over_designs)
    yield from (algorithms.get(name)(constrained, size) for name in algorithms.names())
    yield from (algorithms.Auto(plain, size, gradients=flag) for flag in (True, False))
    yield algorithms.Auto(mixed, size, gradients=False, survival="batch")
    yield algorithms.MOEAD(plain, size, order="sequential", normalize=True)
    yield algorithms.ExclusiveEMOA(plain, size, reference_points=np.eye(n_obj + 21, n_obj))
    for control in jmoea.operators.control.CONTROLS:
        yield algorithms.DEMO(plain, size, control=control, ranking="mfront")
    engines = [
        local_search.HypervolumeGradient(),
        local_search.HypervolumeGradient(optax.lbfgs()),
        local_search.DirectedSearch(mode="continuation"),
        *(local_search.DirectedSearch(gradients=flag) for flag in (True, False)),
        *(local_search.HillClimber(gradients=flag) for flag in (True, False)),
        *[local_search.HypervolumeNewton()] * (n_obj <= 3),
        *[local_search.DirectedSearch(mode="hypervolume")] * (n_obj == 2),
    ]
    yield from (local_search.LocalSearch(constrained, size, engine=engine) for engine in engines)


def trace_functions(size, n_obj):
    from jmoea import indicators, pareto

    def everything(f, front):
        for module in (indicators, pareto):
            for fn in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
                known = {"f": f, "a": f, "b": f, "ref": front[0], "keep": 4, "initial": f}
                known |= {"front": front, "weights": front, "mask": f[:, 0] > 0}
                fn(
                    **{
                        name: known[name]
                        for name in inspect.signature(fn).parameters
                        if name in known
                    }
                )

    jax.eval_shape(everything, jnp.zeros((size, n_obj)), jnp.zeros((size + 10, n_obj)))


def a_wrong_shape_is_noticed():
    from jmoea.pareto.geometry import extent

    try:
        extent(jnp.zeros((4, 2)), jnp.ones(1, bool))  # which would broadcast
    except jaxtyping.TypeCheckError:
        return True
    return False


def main():
    warnings.simplefilter("ignore")
    with jaxtyping.install_import_hook("jmoea", "__main__.shapes_only"):
        for algo in cases(size=13, n_var=7, n_obj=3, n_constraints=5):
            trace_step(algo)
        trace_functions(size=13, n_obj=3)
        assert a_wrong_shape_is_noticed()
    print(len(set(checked_calls)), "functions have the shapes that they declare")


if __name__ == "__main__":
    tracing.collect_seldom()
    tracing.with_deep_stack(main)
