"""Lines in the plane that are hard to see: steep ones, and ones among clutter."""

import warnings

import numpy as np

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator

from .harness import in_processes, show

_CORNERS = np.array([[0.0, 0.0], [6.0, 0.0], [6.0, 4.0], [0.0, 4.0], [0.0, 0.0]])


def finds_walls(seed: int) -> bool:
    """A 6 x 4 room turned by 3 degrees, with 100 points a wall and noise 0.03 in both axes."""
    rng, walls, turn = np.random.default_rng(seed), np.repeat(np.arange(4), 100), np.radians(3)
    along = rng.random((400, 1))
    points = _CORNERS[walls] * (1 - along) + _CORNERS[walls + 1] * along
    points = points @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    x, y = (points + rng.normal(0, 0.03, points.shape)).T
    model = Estimator(4, assignment="posterior", random_state=seed).fit(x[:, None], y)
    counts = np.array([np.bincount(model.labels_[walls == k], minlength=4) for k in range(4)])
    return len(set(counts.argmax(axis=1))) == 4 and counts.max(axis=1).min() > 80


def finds_lines_in_clutter(seed: int) -> bool:
    """Three lines of 50 rows across the unit square, with noise 0.0075, among 450 uniform rows."""
    rng = np.random.default_rng(seed)
    ends, (x, y) = rng.uniform(0.1, 0.9, (3, 2)), rng.random((2, 600))
    left, right = np.repeat(ends, 50, axis=0).T
    y[:150] = left + (right - left) * x[:150] + rng.normal(0, 0.0075, 150)
    warnings.simplefilter("ignore", UserWarning)
    model = Estimator(3, outliers=True, random_state=seed).fit(x[:, None], y)
    found = model.predict_by_class([[0.0], [1.0]]).T
    return np.abs(ends[:, None] - found).max(axis=2).min(axis=1).max() < 0.02


def main() -> None:
    seeds = [(seed,) for seed in range(1000, 1100)]
    trials = {"walls": finds_walls, "clutter": finds_lines_in_clutter}
    show("Found, of 100", [{name: sum(in_processes(f, seeds)) for name, f in trials.items()}])


if __name__ == "__main__":
    main()
