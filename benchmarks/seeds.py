"""Large real tables: whether every seed gives the same answer, beside an earlier commit."""

import argparse

import pandas as pd

from .harness import show
from .release import Job, compare
from .tables import BEST_KNOWN_LARGE, LARGE_TUNED, load

CLOSE = 0.001  # of log-likelihood, for each row


def summary(label: dict, fits: pd.DataFrame) -> dict:
    return {
        **label,
        "close, %": 100 * (fits.shortfall < CLOSE).mean(),
        "theirs, %": 100 * (fits.their_shortfall < CLOSE).mean(),
        "worst, a row": fits.shortfall.max(),
        "least, a row": fits.shortfall.min(),
        "seconds": fits.seconds.mean(),
        "over theirs": fits.seconds.sum() / fits.their_seconds.sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--first-seed", type=int, default=3000)
    arguments = parser.parse_args()
    for n_classes, n_seeds in (2, 20), (3, 10):
        seeds = range(arguments.first_seed, arguments.first_seed + n_seeds)
        jobs = [Job(name, n_classes, "auto", seed) for name in BEST_KNOWN_LARGE for seed in seeds]
        fits = compare(jobs, arguments.commit)
        best = [BEST_KNOWN_LARGE[job.name][n_classes - 2] for job in jobs]
        n_rows = [len(load(job.name)[1]) for job in jobs]
        fits["shortfall"] = (best - fits.score) / n_rows
        fits["their_shortfall"] = (best - fits.their_score) / n_rows
        kinds = ["tuned on" if job.name in LARGE_TUNED else "held out" for job in jobs]
        groups = [*fits.groupby("name", sort=False), *fits.groupby(pd.Series(kinds), sort=False)]
        rows = [summary({"table": name}, own) for name, own in groups]
        show(f"{n_classes} classes, against {arguments.commit}", rows)


if __name__ == "__main__":
    main()
