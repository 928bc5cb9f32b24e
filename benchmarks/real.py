"""Real tables: whether every seed gives the best answer, and how fast."""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy.stats import gmean

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor

from .harness import in_processes, show, timed
from .r_peers import fit_in_r, has_r
from .release import release_seconds
from .tables import BEST_KNOWN, HELD_OUT, TUNED, load

CLOSE = 2.0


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
    rows = []
    for name, k in [case for case in BEST_KNOWN if case[0] in names]:
        row: dict = {"table": name, "K": k, "best known": f"{BEST_KNOWN[name, k][0]:.1f}"}
        for label, options in settings.items():
            gaps = np.array(in_processes(shortfall, [(name, k, s, *options) for s in seeds]))
            row[label], row[f"{label}: worst"] = 100 * np.mean(gaps < CLOSE), round(gaps.max())
            if gaps.min() < -0.1:
                print(f"{name}, {k} classes, {label}: {-gaps.min():.1f} above the best known")
        rows.append(row)
    means = {label: np.mean([row[label] for row in rows]) for label in settings}
    return [*rows, {"table": "all", **means}]


def our_seconds(name: str, n_classes: Any, seeds: range, **options: Any) -> float:
    models = (
        LatentClassKaczmarzRegressor(n_classes, n_jobs=-1, random_state=seed, **options)
        for seed in seeds
    )
    return float(np.median([timed(model.fit, *load(name))[0] for model in models]))


def speed(name: str, n_classes: Any, seeds: range) -> dict:
    (X, y), ours = load(name), our_seconds(name, n_classes, seeds)
    before = np.median(release_seconds(X, y, seeds, n_classes=n_classes, n_jobs=-1))
    row = {"table": name, "rows": f"{len(y):,}", "seconds": ours, "times 0.1.0": before / ours}
    if has_r() and n_classes != "auto":
        peer = fit_in_r("tight", X.to_numpy(), y.to_numpy(), n_classes)
        plain = row["gate=None, s"] = our_seconds(name, n_classes, seeds, gate=None)
        row["times flexmix"] = peer.seconds / plain if peer else np.nan
        row["flexmix falls short by"] = peer and round(BEST_KNOWN[name, 3][0] - peer.log_likelihood)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    first = parser.parse_args().first_seed
    warnings.simplefilter("ignore", UserWarning)
    our_seconds("CPS1988", 2, range(1))  # compiles
    rows = [speed(name, 3, range(first, first + 5)) for name, k in BEST_KNOWN if k == 3]
    mean = {"table": "geometric mean", "times 0.1.0": gmean([row["times 0.1.0"] for row in rows])}
    show("Three classes, default settings", [*rows, mean])
    repeats = {"CPS1988": range(first, first + 3), "flights": range(first, first + 1)}
    show("n_classes='auto'", [speed(name, "auto", seeds) for name, seeds in repeats.items()])
    for title, names in (("Tuned on", TUNED), ("Held out", HELD_OUT)):
        rows = agreement(names, range(first, first + 12))
        show(f"{title}: % of seeds within {CLOSE:g} of the best known", rows)


if __name__ == "__main__":
    main()
