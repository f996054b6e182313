"""Constrained design problems, each in its own units. `seed` draws an instance's data."""

import jax
import jax.numpy as jnp
import numpy as np

import jmoea


def _distances(x, args):
    return ((x[None] - args["centres"]) ** 2).sum(axis=1)


def _sums_to_one(x, args):
    return x.sum() - 1


def plane(n_var=20, seed=0):
    """The distances to two points, on the plane sum(x) = 1."""
    a = np.linspace(0, 1, n_var) if seed == 0 else np.random.default_rng(seed).random(n_var)
    args = {"centres": np.stack([a, a[::-1]])}
    return jmoea.Problem(_distances, np.full(n_var, -2), 2, equalities=_sums_to_one, args=args)


def _plane_front(n_var):
    centres = np.stack([np.linspace(0, 1, n_var), np.linspace(1, 0, n_var)])
    x = np.linspace(*centres, 5000)
    x += (1 - x.sum(axis=1, keepdims=True)) / n_var
    return ((x[:, None] - centres) ** 2).sum(axis=2)


def _wishes(n_var, seed):
    random = np.random.default_rng(seed)
    return random.normal(0, 5 / n_var, (2, n_var)), 10 ** random.uniform(-1, 1, (2, n_var))


def shares(n_var=500, seed=0):
    """Shares that sum to 1 and are near two wishes. Most of them end on their lower bound."""
    wishes, weights = _wishes(n_var, seed)
    return jmoea.Problem(
        lambda x: (weights * (x[None] - wishes) ** 2).sum(axis=1),
        np.zeros(n_var),
        1,
        equalities=lambda x: x.sum() - 1,
    )


def _shares_front(n_var):
    """Weighted sums by water-filling: the equality's multiplier is found by bisection."""
    wishes, weights = _wishes(n_var, 0)
    blend = np.sin(np.linspace([0, np.pi / 2], [np.pi / 2, 0], 3000)) ** 2
    low, high = np.full((3000, 1), -1.0), np.full((3000, 1), 1.0)
    for _ in range(60):
        level = (low + high) / 2
        x = np.maximum(blend @ (weights * wishes) - level, 0) / (blend @ weights)
        low, high = np.where(x.sum(axis=1, keepdims=True) > 1, (level, high), (low, level))
    return (weights * (x[:, None] - wishes) ** 2).sum(axis=2)


def portfolio(n_var=50, seed=0):
    """Variance against return: shares sum to 1, and none of five sectors has over 35%."""
    random = np.random.default_rng(seed)
    loads = 0.06 * random.normal(size=(n_var, 4)) + [0.1, 0, 0, 0]
    own = random.uniform(0.1, 0.4, n_var)
    means = 0.02 + 0.3 * loads[:, 0] + 0.2 * own + 0.015 * random.normal(size=n_var)
    return jmoea.Problem(
        lambda x: jnp.stack([((x @ loads) ** 2).sum() + ((own * x) ** 2).sum(), -means @ x]),
        np.zeros(n_var),
        1,
        constraints=lambda x: x.reshape(5, -1).sum(axis=1) - 0.35,
        equalities=lambda x: x.sum() - 1,
    )


def cantilever(n_var=80, seed=0):
    """Mass against tip deflection. Each segment has a limit in pascals and one in metres."""
    random, count = np.random.default_rng(seed), n_var // 2
    length, load = random.uniform(4, 6), random.uniform(4e4, 6e4)
    arms = length * np.linspace(1, 0, count + 1)
    allowed = 1.4e8 * random.uniform(0.7, 1.3, count)

    def objectives(x):
        width, height = x.reshape(2, -1)
        deflection = (load * -np.diff(arms**3) / (5e10 * width * height**3)).sum()
        return jnp.stack([7850 * length * (width * height).mean(), deflection])

    def constraints(x):
        width, height = x.reshape(2, -1)
        return jnp.append(6 * load * arms[:-1] / (width * height**2) - allowed, height - 12 * width)

    lower, upper = np.repeat([0.01, 0.05], count), np.repeat([0.06, 0.8], count)
    return jmoea.Problem(objectives, lower, upper, constraints=constraints)


def truss(n_var=50, seed=0):
    """Mass against compliance of a redundant truss, in which every stress depends on every bar."""
    random, bays = np.random.default_rng(seed), n_var // 5
    nodes = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], float)
    nodes[2:] += 0.1 * random.normal(size=(2 * bays, 2))
    ends = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    bars = np.vstack([2 * bay + np.array(ends) for bay in range(bays)])
    along = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, strains = np.linalg.norm(along, axis=1), np.zeros((n_var, len(nodes), 2))
    for end, sign in enumerate((-1, 1)):
        strains[np.arange(n_var), bars[:, end]] = sign * along / lengths[:, None] ** 2
    strains = strains[:, 2:].reshape(n_var, -1)  # the first two nodes are fixed
    loads = (4e3 * random.normal(size=(2 * bays, 2)) - [0, 6e3]).ravel()

    def displacements(areas):
        return jnp.linalg.solve(2e11 * strains.T * (areas * lengths) @ strains, loads)

    return jmoea.Problem(
        lambda x: jnp.stack([7850 * lengths @ x, loads @ displacements(x)]),
        np.full(n_var, 5e-5),
        6e-3,
        constraints=lambda x: jnp.abs(2e11 * strains @ displacements(x)) - 1.5e8,
    )


def crane(n_var=60, seed=0):
    """Effort against sway: a trolley moves a hanging load, and both must end at rest."""
    random = np.random.default_rng(seed)
    rope, distance, dt = random.uniform(2, 4), random.uniform(5, 7), 6 / n_var

    def path(x):
        def step(state, push):
            place, speed, angle, turning = state
            speed += dt * (push - 0.05 * speed * jnp.abs(speed))
            turning -= dt * (9.81 * jnp.sin(angle) + push * jnp.cos(angle)) / rope
            return (jnp.stack([place + dt * speed, speed, angle + dt * turning, turning]),) * 2

        return jax.lax.scan(step, jnp.zeros(4), x)[1]

    return jmoea.Problem(
        lambda x: jnp.stack([dt * x @ x, dt * (path(x)[:, 2] ** 2).sum()]),
        np.full(n_var, -3),
        3,
        equalities=lambda x: path(x)[-1] - np.array([distance, 0, 0, 0]),
    )


def collocation(n_var=90, seed=0):
    """Effort against deviation of a stiffening spring, whose every time step is two equalities."""
    random, steps = np.random.default_rng(seed), n_var // 3
    start, stiffening, dt = random.uniform(0.8, 1.2), random.uniform(0.3, 1), 4 / steps

    def objectives(x):
        place, _, push = x.reshape(3, -1)
        return dt * jnp.stack([push @ push, place @ place])

    def defects(x):
        place, speed, push = x.reshape(3, -1)
        force = push - place - stiffening * place**3
        moves = jnp.diff(place, prepend=start) - dt * speed, jnp.diff(speed, prepend=0) - dt * force
        return jnp.concatenate([*moves, place[-1:], speed[-1:]])

    return jmoea.Problem(objectives, np.full(n_var, -3), 3, equalities=defects)


def dispatch(n_var=40, seed=0):
    """Fuel cost against emissions: generators meet a demand and quadratic losses, per unit."""
    random = np.random.default_rng(seed)
    upper, mixing = random.uniform(0.5, 2, n_var), random.normal(size=(n_var, n_var))
    losses = 0.01 * (mixing @ mixing.T + n_var * np.eye(n_var)) / n_var
    price, rise, dirt, steep = random.uniform(
        [100, 20, 0.02, 0.5], [200, 120, 0.1, 2], (n_var, 4)
    ).T
    return jmoea.Problem(
        lambda x: jnp.stack([price @ x + rise @ x**2, dirt @ (x**2 + 0.1 * jnp.exp(steep * x))]),
        0.05,
        upper,
        equalities=lambda x: x.sum() - 0.5 * upper.sum() - x @ losses @ x,
    )


def sphere(n_var=30, seed=0):
    """Two indefinite quadratic forms on the unit sphere: a non-convex equality."""
    random = np.random.default_rng(seed)
    forms, tilt = random.normal(size=(2, n_var, n_var)) / n_var**0.5, random.normal(size=(2, n_var))
    return jmoea.Problem(
        lambda x: forms @ x @ x + 0.5 * tilt @ x,
        np.full(n_var, -1),
        1,
        equalities=lambda x: x @ x - 1,
    )


def concave(n_var=40, seed=0):
    """A concave front, whose Pareto set follows a curved equality and the edge of a ball."""
    random = np.random.default_rng(seed)
    turn, centre = (
        np.linalg.qr(random.normal(size=(n_var, n_var)))[0],
        random.normal(size=n_var) / 4,
    )
    curvatures = np.geomspace(0.1, 3, n_var - 1)

    def objectives(x):
        y = turn @ (x - centre)
        angle = np.pi / 4 * (1 + jnp.tanh(y[0]))
        return (1 + curvatures @ y[1:] ** 2) * jnp.stack([jnp.cos(angle), jnp.sin(angle)])

    return jmoea.Problem(
        objectives,
        np.full(n_var, -3),
        3,
        constraints=lambda x: (x - centre) @ (x - centre) - 2,
        equalities=lambda x: turn[5] @ (x - centre) - 0.3 * jnp.cos(turn[0] @ (x - centre)) - 0.2,
    )


def blend(n_var=30, seed=0):
    """Three objectives: shares sum to 1, near three recipes, within a limit on a convex risk."""
    random = np.random.default_rng(seed)
    recipes, weights = random.dirichlet(np.ones(n_var), 3), random.uniform(0.2, 5, (3, n_var))
    risks = random.uniform(0.5, 1.5, n_var)
    return jmoea.Problem(
        lambda x: (weights * (x[None] - recipes) ** 2).sum(axis=1),
        np.zeros(n_var),
        1,
        constraints=lambda x: n_var * risks @ x**2 - 1.4,
        equalities=lambda x: x.sum() - 1,
    )


def chain(n_var=60, seed=0):
    """A chain of rigid links between two hooks: its potential under gravity against under wind."""
    random, links = np.random.default_rng(seed), n_var // 2 + 1
    hook, masses = np.array([1, random.uniform(-0.2, 0.2)]), random.uniform(0.5, 1.5, links - 1)
    forces = np.array([[0, 1], [-0.8, 0.6]])

    def stretch(x):
        joints = jnp.vstack([jnp.zeros(2), x.reshape(-1, 2), hook])
        return (jnp.diff(joints, axis=0) ** 2).sum(axis=1) * (links / 1.6) ** 2 - 1

    return jmoea.Problem(
        lambda x: forces @ (masses @ x.reshape(-1, 2)),
        np.tile([-0.5, -1], links - 1),
        np.tile([1.5, 1], links - 1),
        equalities=stretch,
        tolerance=1e-3,
    )


def network(n_var=70, seed=0):
    """Delay against cost of flows that balance at 20 nodes, with a limit on 10 shared cuts."""
    random, nodes = np.random.default_rng(seed), 20
    tails = np.arange(n_var) % nodes
    heads = (
        tails + np.where(np.arange(n_var) < nodes, 1, random.integers(2, nodes, n_var))
    ) % nodes
    incidence = np.eye(nodes)[tails].T - np.eye(nodes)[heads].T
    usual, capacity = random.uniform(10, 40, n_var), random.uniform(60, 100, n_var)
    tolls, cuts = random.uniform(1, 9, n_var), random.random((10, n_var)) < 0.2
    return jmoea.Problem(
        lambda x: jnp.stack([(x / (1.05 * capacity - x)).sum(), tolls @ x]),
        0,
        capacity,
        constraints=lambda x: cuts @ (x - 0.7 * usual),
        equalities=lambda x: incidence @ (x - usual),
        tolerance=1e-2,
    )


# The default was designed on other seeds of these, and never run on those that are held out.
DESIGNED_ON = [
    (plane, 20),
    (portfolio, 50),
    (cantilever, 80),
    (truss, 50),
    (crane, 60),
    (collocation, 90),
    (dispatch, 40),
    (sphere, 30),
    (concave, 40),
    (blend, 30),
    (cantilever, 200),
    (crane, 300),
]
HELD_OUT = [(chain, 60), (network, 70), (shares, 500)]
CLOSED_FORMS = {plane: _plane_front, shares: _shares_front}
