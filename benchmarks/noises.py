"""Tables whose classes are lines, under noise of many kinds."""

from collections.abc import Callable

import numpy as np

Array = np.ndarray
Noise = Callable[[np.random.Generator, Array], Array]


def _normal(rng: np.random.Generator, X: Array) -> Array:
    return rng.standard_normal(len(X))


# The flexible noise was designed for these ...
DESIGNED_FOR: dict[str, Noise] = {
    "Gaussian": _normal,
    "Student": lambda rng, X: rng.standard_t(3, len(X)),
    "Laplace": lambda rng, X: rng.laplace(size=len(X)),
    "gamma": lambda rng, X: (rng.gamma(2, size=len(X)) - 2) / 1.4,
    "lognormal": lambda rng, X: rng.lognormal(0, 0.8, len(X)) - 1.377,
    "fan": lambda rng, X: _normal(rng, X) * np.exp(0.6 * X[:, 0]),
    "bow tie": lambda rng, X: _normal(rng, X) * (0.2 + np.abs(X[:, 0])),
    "curve": lambda rng, X: _normal(rng, X) + 0.6 * X[:, 0] ** 2,
}
# ... and its families hold none of these.
OTHERS: dict[str, Noise] = {
    "uniform": lambda rng, X: rng.uniform(-1.7, 1.7, len(X)),
    "exponential": lambda rng, X: rng.exponential(size=len(X)) - 1,
    "Gumbel": lambda rng, X: 0.58 - rng.gumbel(size=len(X)),
    "contaminated": lambda rng, X: _normal(rng, X) * np.where(rng.random(len(X)) < 0.1, 4, 0.8),
    "two spreads": lambda rng, X: _normal(rng, X) * np.where(X[:, 1] > 0, 1.5, 0.5),
    "skewed fan": lambda rng, X: (
        (rng.gamma(3, size=len(X)) - 3) * np.hypot(0.3, 0.3 * X[:, 0] + 0.6)
    ),
    "wave": lambda rng, X: _normal(rng, X) + 1.5 * np.sin(1.5 * X[:, 1]),
}
NOISES = DESIGNED_FOR | OTHERS


def noisy_lines(
    kind: str, n_rows: int, n_classes: int, seed: int, size: float = 0.3
) -> tuple[Array, Array]:
    """Three standard normal columns, and equal classes with standard normal terms."""
    rng = np.random.default_rng([seed, n_rows, n_classes])
    X, labels = rng.standard_normal((n_rows, 3)), rng.integers(n_classes, size=n_rows)
    lines = rng.standard_normal((n_classes, 4))[labels]
    return X, lines[:, 0] + (X * lines[:, 1:]).sum(axis=1) + size * NOISES[kind](rng, X)
