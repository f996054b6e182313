"""Networks with several losses on scikit-learn's data, and the loop that a user would write."""

import jax
import jax.numpy as jnp
import numpy as np
import optax


def _layers(seed, *sizes):
    keys = jax.random.split(jax.random.key(seed), len(sizes) - 1)
    return [
        (jax.random.normal(key, (a, b)) / a**0.5, jnp.zeros(b))
        for key, a, b in zip(keys, sizes, sizes[1:], strict=False)
    ]


def _applied(layers, y, activation=jnp.tanh):
    for weights, bias in layers[:-1]:
        y = activation(y @ weights + bias)
    return y @ layers[-1][0] + layers[-1][1]


def _entropy(logits, labels):
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()


def _digits(count):
    from sklearn.datasets import load_digits

    images, labels = load_digits(return_X_y=True)
    return jnp.asarray(images[:count] / 16, float), jnp.asarray(labels[:count])


def bottleneck(seed):
    """Classify digits and reconstruct them, through the same eight units."""
    images, labels = _digits(500)

    def losses(layers):
        out = _applied(layers, images)
        return jnp.stack([_entropy(out[:, :10], labels), ((out[:, 10:] - images) ** 2).mean()])

    return losses, _layers(seed, 64, 8, 74)


def weight_decay(seed):
    """Classify digits with ReLU units, and keep the weights small."""
    images, labels = _digits(500)

    def losses(layers):
        squares = sum((weights**2).sum() for weights, _ in layers)
        return jnp.stack([_entropy(_applied(layers, images, jax.nn.relu), labels), squares / 100])

    return losses, _layers(seed, 64, 16, 10)


def two_curves(seed):
    """Fit one output to two curves, with two hidden layers."""
    t = jnp.linspace(-1, 1, 64)[:, None]

    def losses(layers):
        y = _applied(layers, t)
        return jnp.stack([((y - curve) ** 2).mean() for curve in (jnp.sin(6 * t), 2 * t**2 - 1)])

    return losses, _layers(seed, 1, 32, 32, 1)


TASKS = {"Bottleneck": bottleneck, "Weight decay": weight_decay, "Two curves": two_curves}


def adam_baseline(losses, params, steps=4000, count=20):
    """Adam on `count` smooth Tchebycheff sums of the losses over their values at the start."""
    adam, scale = optax.adam(1e-2), losses(params)

    def trained(share):
        def goal(params):
            return 0.1 * jax.nn.logsumexp(
                jnp.array([share, 1 - share]) * losses(params) / scale / 0.1
            )

        def step(carry, _):
            updates, state = adam.update(jax.grad(goal)(carry[0]), carry[1])
            return (optax.apply_updates(carry[0], updates), state), None

        return losses(jax.lax.scan(step, (params, adam.init(params)), length=steps)[0][0])

    return np.asarray(jax.jit(jax.vmap(trained))(jnp.linspace(0.01, 0.99, count)), float)


def best_volume(f, ref, count=20):
    """The hypervolume of `count` points, after dropping the least contributor again and again."""
    import moocore

    f = moocore.filter_dominated(np.asarray(f, float))
    while len(f) > count:
        f = np.delete(f, moocore.hv_contributions(f, ref=ref).argmin(), axis=0)
    return moocore.hypervolume(f, ref=ref)
