"""Whether the gate's odds are those of plain maximum likelihood."""

import numpy as np
from scipy.special import expit

from mrk_sklearn import LatentClassGLMRegressor, report

from .harness import in_processes, show

TRUE_SLOPE = -2.0


def covers_the_slope(spread: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    z = rng.lognormal(0, spread, (500, 1))
    y = rng.poisson(8, 500) * (rng.random(500) >= expit(2 + TRUE_SLOPE * z[:, 0]))
    model = LatentClassGLMRegressor(1, zero_inflated=True, gate="logistic", random_state=seed)
    slope = report(model.fit(z, y), z, y).gate.iloc[1]
    return slope["ci_low"] < TRUE_SLOPE < slope["ci_high"]


def main() -> None:
    rows = []
    for spread in (1.5, 1.8, 3.0):
        covered = in_processes(covers_the_slope, [(spread, seed) for seed in range(1000, 1500)])
        rows.append({"spread of log z": spread, "95% intervals cover, %": 100 * np.mean(covered)})
    show("The gate's slope on a lognormal column, over 500 tables", rows)


if __name__ == "__main__":
    main()
