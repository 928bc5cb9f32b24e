"""`curves="auto"` and `interactions="auto"` on raw tables, beside straight lines and boosting."""

import argparse
import time
import warnings
from itertools import islice

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_pinball_loss, r2_score

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .census import faults_of_fit, peer_predictions
from .harness import in_processes, show
from .narrow import narrow_tables

TERMS = {"curves": "auto", "interactions": "auto"}
MODELS = {
    "straight": Regressor("auto", random_state=0),
    "all auto": Regressor("auto", random_state=0, **TERMS),
    "one class": Regressor(1, random_state=0, **TERMS),
}
LEVELS = [0.1, 0.5, 0.9]
CLOSE = 0.05  # in R²
CLEAR_WIN = 1.1  # as a ratio of pinball losses


def boosting(**options: object) -> HistGradientBoostingRegressor:
    return HistGradientBoostingRegressor(early_stopping=True, random_state=0, **options)


def pinball(y: np.ndarray, quantiles: np.ndarray) -> float:
    by_level = zip(quantiles, LEVELS, strict=True)
    return sum(mean_pinball_loss(y, each, alpha=level) for each, level in by_level)


def measure(name: str, X: pd.DataFrame, y: np.ndarray, split: int) -> list[dict]:
    """Each model is fitted to 70% of the rows, and judged on the rest."""
    is_held_out = np.random.default_rng(split).random(len(y)) < 0.3
    train, test = np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)
    peers = [LinearRegression(), boosting()]
    best_r2 = max(r2_score(y[test], peer_predictions(each, X, y, train, test)) for each in peers)
    peers = [boosting(loss="quantile", quantile=level) for level in LEVELS]
    boosted = np.array([peer_predictions(each, X, y, train, test) for each in peers])
    rows = []
    for label, model in MODELS.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            start = time.process_time()
            model.fit(X.iloc[train], y[train])
            row = {"seconds": time.process_time() - start, "warns": bool(caught)}
            row["shortfall"] = best_r2 - r2_score(y[test], model.predict(X.iloc[test]))
            row["faults"] = ", ".join(faults_of_fit(model, X, y, train, test))
            ours = model.predict_quantiles(X.iloc[test], LEVELS).T
        row["pinball"] = pinball(y[test], ours) / pinball(y[test], np.sort(boosted, axis=0))
        rows.append({"table": name, "rows": len(y), "model": label} | row)
    return rows


def targets(fits: pd.DataFrame) -> list[dict]:
    straight = fits.loc[fits["model"] == "straight", "seconds"].median()
    return [
        {
            "model": label,
            "close in R², %": 100 * (own["shortfall"] <= CLOSE).mean(),
            "warn, %": 100 * own["warns"].mean(),
            "faulted": (own["faults"] != "").sum(),
            "median time, over straight": own["seconds"].median() / straight,
            "median pinball, over boosting": own["pinball"].median(),
        }
        for label, own in fits.groupby("model", sort=False)
    ]


def by_size(fits: pd.DataFrame) -> list[dict]:
    sizes = pd.cut(fits["rows"], [0, 500, 2000, 8000])
    return [
        {
            "rows": str(size),
            "tables": len(own),
            "median": own.median(),
            "ours is lower": (own < 1).sum(),
            "boosting clearly wins": (own > CLEAR_WIN).sum(),
        }
        for size, own in fits["pinball"].groupby(sizes, observed=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=60)
    parser.add_argument("--half", type=int, default=0, choices=[0, 1], help="of the packages")
    parser.add_argument("--split", type=int, default=0, help="the seed of the held-out rows")
    arguments = parser.parse_args()
    tables = islice(narrow_tables(arguments.half), arguments.tables)
    results = in_processes(measure, [(*table, arguments.split) for table in tables])
    fits = pd.DataFrame([row for rows in results for row in rows])
    show("Held-out rows", targets(fits))
    ours = fits[fits["model"] == "all auto"].drop(columns="model")
    show("Pinball loss of all auto, over boosting's", by_size(ours))
    is_poor = (ours["shortfall"] > CLOSE) | (ours["faults"] != "") | (ours["pinball"] > CLEAR_WIN)
    show("Where it loses", ours[is_poor].sort_values("shortfall"))


if __name__ == "__main__":
    main()
