"""Real tables: whether every seed gives the best answer, and how fast."""

import argparse
import warnings
from typing import Any

import numpy as np

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor

from .harness import in_processes, show, timed
from .r_peers import fit_in_r, has_r
from .tables import BEST_KNOWN, HELD_OUT, TUNED, load

CLOSE = 2.0
LARGE = 10_000  # rows


def shortfall(
    name: str, n_classes: int, seed: int, gate: Any, Estimator: Any = LatentClassKaczmarzRegressor
) -> float:
    """Below the best known. With a gate, which may be dropped, it is half that in BIC."""
    warnings.simplefilter("ignore", UserWarning)
    X, y = load(name)
    model = Estimator(n_classes, gate=gate, random_state=seed).fit(X, y)
    plain, gated = BEST_KNOWN[name, n_classes]
    return plain - model.log_likelihood(X, y) if gate is None else gated + model.bic(X, y) / 2


def agreement(names: Any, seeds: range) -> list[dict]:
    settings = {"MRK": (None,), "EM": (None, LatentClassEMRegressor), "gated": ("auto",)}
    cases = [case for case in BEST_KNOWN if case[0] in names]
    rows: list[dict] = [{"table": name, "K": k} for name, k in cases]
    for label, options in settings.items():
        fits = [(*case, seed, *options) for case in cases for seed in seeds]
        shortfalls = np.reshape(in_processes(shortfall, fits), (len(cases), -1))
        for row, gaps in zip(rows, shortfalls, strict=True):
            row[label], row[f"{label}: worst"] = 100 * np.mean(gaps < CLOSE), round(gaps.max())
            if gaps.min() < -0.1:
                print(
                    f"{row['table']}, {row['K']}, {label}: {-gaps.min():.1f} above the best known"
                )
    means = {label: np.mean([row[label] for row in rows]) for label in settings}
    return [*rows, {"table": "all", **means}]


def our_seconds(name: str, n_classes: int, seeds: range, **options: Any) -> float:
    models = (LatentClassKaczmarzRegressor(n_classes, random_state=s, **options) for s in seeds)
    return float(np.median([timed(model.fit, *load(name))[0] for model in models]))


def against_flexmix(name: str, n_classes: int, seeds: range) -> dict:
    """One start of flexmix, and a whole search without a gate."""
    X, y = load(name)
    starts = (fit_in_r("tight", X.to_numpy(), y.to_numpy(), n_classes, seed=s) for s in seeds)
    seconds, likelihood = np.median([(fit.seconds, fit.log_likelihood) for fit in starts if fit], 0)
    ours = our_seconds(name, n_classes, seeds, gate=None)
    return {
        "table": name,
        "rows": f"{len(y):,}",
        "seconds": ours,
        "times as fast": seconds / ours,
        "flexmix falls short by": round(BEST_KNOWN[name, n_classes][0] - likelihood),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    first = parser.parse_args().first_seed
    warnings.simplefilter("ignore", UserWarning)
    our_seconds("CPS1988", 2, range(1))  # compiles
    small = [name for name in TUNED | HELD_OUT if len(load(name)[1]) <= LARGE]
    if has_r():
        names = [name for name, k in BEST_KNOWN if k == 3 and name in small]
        rows = [against_flexmix(name, 3, range(first, first + 3)) for name in names]
        show("Three classes, against one start of flexmix", rows)
    groups = {
        "Tuned on, small": set(TUNED) & set(small),
        "Tuned on, large": set(TUNED) - set(small),
        "Held out": HELD_OUT,
    }
    for title, group in groups.items():
        rows = agreement(group, range(first, first + 6))
        show(f"{title}: % of seeds within {CLOSE:g} of the best known", rows)


if __name__ == "__main__":
    main()
