"""Engineering designs as simulators. Most are in the RE suite (Tanabe and Ishibuchi 2020).

Where that suite makes an objective of the constraints' total violation, so do the "soft" cases
here. Such an objective has kinks, and is far larger off the front than on it.
"""

import math
from functools import cache, partial

import jax
import moocore
import numpy as np

import jmoea
from jmoea import problems
from jmoea.problems.fronts import searched_front
from jmoea.problems.shapes import stack
from jmoea.runner.scoring import reference_point
from jmoea.variables import Integer, Real


def four_bar_truss(a, b, c, d):
    root = math.sqrt(2)
    return [200 * (2 * a + root * b + c**0.5 + d), (1 / a + root / b - root / c + 1 / d) / 50], []


def two_bar_truss(left, right, height):
    """Its bars get the bounds of Deb and Srinivasan 2006."""
    long, short = (16 + height**2) ** 0.5, (1 + height**2) ** 0.5
    volume, stress = left * long + right * short, 20 * long / (left * height)
    return [volume, stress], [volume - 0.1, stress - 1e5, 80 * short / (right * height) - 1e5]


def pressure_vessel(shell, head, radius, length):
    shell, head = shell / 16, head / 16
    cost = shell * (0.6224 * radius * length + shell * (3.1661 * length + 19.84 * radius))
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]
    return [cost + 1.7781 * head * radius**2], limits


def hatch_cover(flange, height):
    bending, sag = 4500 / (flange * height), 56.2 / (70 * flange * height**2)
    ratios = bending / 700, 4 / height, sag / 1.5, bending / (7000 * flange**2)
    return [flange + 120 * height], [ratio - 1 for ratio in ratios]


def speed_reducer(face, module, teeth, first_length, second_length, first, second):
    """`first` and `second` are the shafts' diameters."""
    pitch = module * teeth
    weight = (
        0.7854 * face * module**2 * (10 / 3 * teeth**2 + 14.933 * teeth - 43.0934)
        + first**2 * (7.477 * first + 0.7854 * first_length - 1.508 * face)
        + second**2 * (7.477 * second + 0.7854 * second_length - 1.508 * face)
    )
    stress = 10 * ((745 * first_length / pitch) ** 2 + 1.69e7) ** 0.5 / first**3
    return [weight, stress], [
        1 / (face * module * pitch) - 1 / 27,
        1 / (face * pitch**2) - 1 / 397.5,
        first_length**3 / (pitch * first**4) - 1 / 1.93,
        second_length**3 / (pitch * second**4) - 1 / 1.93,
        pitch - 40,
        face / module - 12,
        5 - face / module,
        1.9 + 1.5 * first - first_length,
        1.9 + 1.1 * second - second_length,
        stress - 1300,
        10 * ((745 * second_length / pitch) ** 2 + 1.575e8) ** 0.5 / second**3 - 1100,
    ]


def rocket_injector(a, h, o, t):
    """The flow angle, the hydrogen and oxygen areas, and the tip's thickness."""
    face = (
        0.692
        + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
        + h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
        + o * (-0.08 + 0.0877 * o + 0.00198 * t)
        + t * (-0.065 + 0.0184 * t)
    )
    length = (
        0.153
        + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
        + h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
        + o * (0.424 + 0.015 * o + 0.0752 * t)
        + t * (0.0226 + 0.0192 * t)
    )
    tip = (
        0.37
        + a * (-0.205 + a * (0.202 * h - 0.281 * o - 0.135) + t * (0.353 - 0.184 * t))
        + a * (0.208 * o + h * (0.0141 - 0.342 * h - 0.281 * o))
        + h * (0.0307 + h * (0.0998 - 0.245 * o) + o * (0.281 * o - 0.0301))
        + o * (0.108 - 0.226 * o - 0.0497 * t)
        + t * (1.019 - 0.423 * t)
    )
    return [face, length, tip], []


def side_impact(a, b, c, d, e, f, g):
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * f + 2.73 * g
    force = 4.72 - 0.5 * d - 0.19 * b * c
    pillar, door = 10.58 - b * (0.674 * a + 0.67275), 16.45 - 0.489 * c * g - 0.843 * e * f
    middle = b * (0.03099 * f - 0.018 * (b + g)) + e * (0.00817 - 0.00364 * f)
    return [weight, force, (pillar + door) / 2], [
        0.16 - 0.3717 * b * d - 0.0092928 * c,
        0.0144 * c * e + 0.0154464 * f - a * (0.0159 * b + 0.06486) - 0.019 * b * g - 0.059,
        middle + 0.030408 * c - 0.0587118 * a - 0.106,
        0.42 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.031872 * g,
        3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g - 3.02,
        3.31728 + 2.95 * c - b * (5.057 * a + 3.795) - 3.4431 * g,
        14.36 - 9.9 * b - 4.4505 * a,
        force - 4,
        pillar - 9.9,
        door - 15.7,
    ]


def _reals(*bounds):
    return [Real(*ends) for ends in bounds]


def _design(formulas, variables, soft=False):
    """A benchmark whose front is found by a long search."""
    space = {f"x{i}": variable for i, variable in enumerate(variables)}
    is_whole = np.array([isinstance(variable, Integer) for variable in variables])

    def objectives(*columns):
        f, g = formulas(*columns)
        return stack(*f, sum((abs(v) + v) / 2 for v in g)) if soft else stack(*f)

    def constraints(*columns):
        return stack(*formulas(*columns)[1])

    def of_rows(fn):
        return lambda x: fn(*np.where(is_whole, x.round(), x).T)

    def of_design(fn):
        return lambda design: fn(*(1.0 * design[name] for name in space))

    box = tuple(zip(*((variable.low, variable.high) for variable in variables), strict=True))
    is_limited = not soft and bool(formulas(*box[1])[1])
    search = {"box": box, "constraints": of_rows(constraints) if is_limited else None}
    return problems.Benchmark.over(
        space,
        of_design(objectives),
        constraints=of_design(constraints) if is_limited else None,
        front=partial(searched_front, objectives=of_rows(objectives), **search),
    )


_FOUR_BARS = _reals((1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3))
_VESSEL = [Integer(1, 100), Integer(1, 100), *_reals((10, 200), (10, 240))]
_CAR = _reals((0.5, 1.5), (0.45, 1.35), *[(0.5, 1.5)] * 2, (0.875, 2.625), *[(0.4, 1.2)] * 2)
_GEARS = _reals((2.6, 3.6), (0.7, 0.8))
_SHAFTS = _reals((7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))

# The surrogate arm was designed with these in view, and the others were held out.
IN_VIEW = {
    "Four-bar truss": partial(_design, four_bar_truss, _FOUR_BARS),
    "Pressure vessel, soft": partial(_design, pressure_vessel, _VESSEL, soft=True),
    "Crashworthiness": partial(problems.get, "crashworthiness"),
    "Side impact, soft": partial(_design, side_impact, _CAR, soft=True),
    "Welded beam": partial(problems.get, "welded_beam"),
    "Disc brake": partial(problems.get, "disc_brake"),
    "OSY": partial(problems.get, "osy"),
}
HELD_OUT = {
    "Hatch cover, soft": partial(_design, hatch_cover, _reals((0.5, 4), (0.5, 50)), soft=True),
    "Rocket injector": partial(_design, rocket_injector, _reals(*[(0, 1)] * 4)),
    "Two-bar truss": partial(_design, two_bar_truss, _reals((1e-5, 0.01), (1e-5, 0.01), (1, 3))),
    "Speed reducer": partial(_design, speed_reducer, [*_GEARS, Integer(17, 28), *_SHAFTS]),
    "Side impact": partial(_design, side_impact, _CAR),
    "Coil spring": partial(problems.get, "coil_spring"),
}
CASES = IN_VIEW | HELD_OUT


@cache
def benchmark(name):
    return CASES[name]()


def space_of(problem):
    ends = zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)
    return dict(problem.space or {f"x{i}": Real(*pair) for i, pair in enumerate(ends)})


def values_of(problem):
    """A function from a batch of points to their objectives and constraints, side by side."""
    both = jax.jit(lambda x: (problem.evaluate(x), problem.constraint_values(x)))
    return lambda x: np.hstack(jax.device_get(both(np.asarray(x, problem.dtype))), dtype=float)


def simulator(problem):
    """The problem behind a function that gives named outputs, one design at a time."""
    space, values = space_of(problem), values_of(problem)
    outputs = [*(f"f{k}" for k in range(problem.n_obj)), *map(str, range(problem.n_constraints))]

    def simulate(design):
        x = problem.encode(design) if problem.space else [design[name] for name in space]
        return dict(zip(outputs, values([x])[0].tolist(), strict=True))

    values(problem.lower[None])  # so that no optimiser is charged for compiling it
    limits = dict.fromkeys(outputs[problem.n_obj :], (None, 0))
    return simulate, space, {"minimize": outputs[: problem.n_obj], "limits": limits}


def black_box(problem):
    simulate, space, roles = simulator(problem)
    return jmoea.Problem.from_simulator(simulate, space, **roles)


def known(problem, points=5000):
    """The reference point, and the hypervolume of the known front."""
    front = problem.pareto_front(points)
    return {"ref": (ref := reference_point(front)), "volume": moocore.hypervolume(front, ref=ref)}
