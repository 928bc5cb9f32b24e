"""Two classes of log-normal survival times, whose follow-up ends on a different day for each."""

import warnings

import numpy as np

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .harness import in_processes, show

LINES, NOISE = np.array([[3.0, 1.0], [1.0, -0.5]]), 0.5  # of the log times
N_ROWS, N_TABLES, N_CHOICES = 600, 1000, 100
FIRST_SEED = 3000  # no test uses these


def follow_up(n_rows: int, seed: int, n_classes: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """X has one column and then the codes. With two classes, about 30% of the rows are censored."""
    rng = np.random.default_rng([seed, n_rows])
    x, own = rng.standard_normal(n_rows), LINES[rng.integers(n_classes, size=n_rows)]
    y = own[:, 0] + own[:, 1] * x + NOISE * rng.standard_normal(n_rows)
    end = rng.normal(2.95, 1.2, n_rows)
    return np.c_[x, y > end], np.minimum(y, end)


def fit(n_classes: int | str, X: np.ndarray, y: np.ndarray, seed: int) -> Regressor:
    with warnings.catch_warnings(action="ignore"):
        return Regressor(n_classes, censoring_feature=1, random_state=seed).fit(X, y)


def covers(seed: int) -> dict[str, float]:
    X, y = follow_up(N_ROWS, seed)
    model = fit(2, X, y, seed)
    order, table = np.argsort(-model.intercept_), model.summary(X, y)
    low, high = (table[end].to_numpy().reshape(2, 2)[order] for end in ("ci_low", "ci_high"))
    names = [f"{term} {k}" for k in (0, 1) for term in ("intercept", "slope")]
    hits = dict(zip(names, ((low < LINES) & (high > LINES)).ravel(), strict=True))
    return hits | {"censored": X[:, 1].mean()}


def chosen(n_classes: int, seed: int) -> int:
    return fit("auto", *follow_up(N_ROWS, seed, n_classes), seed).n_classes_


def main() -> None:
    tables = in_processes(covers, [(FIRST_SEED + seed,) for seed in range(N_TABLES)])
    shares = {name: 100 * np.mean([each[name] for each in tables]) for name in tables[0]}
    show("95% intervals cover, %", [shares])
    right = {
        f"K = {k}": in_processes(chosen, [(k, FIRST_SEED + s) for s in range(N_CHOICES)]).count(k)
        for k in (1, 2)
    }
    show(f"auto is right, of {N_CHOICES}", [right])


if __name__ == "__main__":
    main()
