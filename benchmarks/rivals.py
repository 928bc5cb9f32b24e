"""Do the cures work, are known subgroups kept, are sound fits quiet, and what does judging cost?"""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from sklearn.metrics import adjusted_rand_score

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator
from mrk_sklearn._judge import comparison, selection, verdict

from .cures import chain, cure_in, fitted
from .harness import in_processes, show
from .noises import noisy_lines
from .tables import SOURCES, WITHHELD, known_factor, load

MAX_ROWS = 5000
JUDGING = [
    (comparison.Rivals, "against"),
    (selection, "instability"),
    (verdict, "instability"),
    (verdict, "judge"),
]


def follow(name: str, n_classes: Any, seed: int) -> dict:
    steps = chain(Estimator(n_classes, random_state=seed), *load(name))
    cures = [cure_in(step.findings[0]) for step in steps if step.findings]
    is_quiet, is_no_worse = not steps[-1].findings, steps[-1].bic <= steps[0].bic + 0.5
    return {
        "warns": bool(steps[0].findings),
        "end quiet": is_quiet,
        "BIC no worse": is_no_worse,
        "both": is_quiet and is_no_worse,
        "loop": len(set(cures)) < len(cures),
    }


def chains(names: list[str], n_classes: Any, seeds: range) -> dict:
    results = in_processes(follow, [(name, n_classes, seed) for name in names for seed in seeds])
    warned = [result for result in results if result.pop("warns")]
    shares = {f"{key}, %": 100 * np.mean([each[key] for each in warned]) for key in warned[0]}
    return {"n_classes": n_classes, "fits": len(results), "warn": len(warned)} | shares


def agreement(name: str, n_classes: Any, seed: int) -> float:
    model, X, y, *_ = fitted(Estimator(n_classes, random_state=seed), *load(name))
    return adjusted_rand_score(known_factor(name), model.predict_class_proba(X, y).argmax(axis=1))


def known_subgroups(name: str, seeds: range) -> dict:
    n_levels = known_factor(name).nunique()
    return {"table": name, "levels": n_levels} | {
        label: np.mean(in_processes(agreement, [(name, n_classes, seed) for seed in seeds]))
        for label, n_classes in (("auto", "auto"), ("given", n_levels))
    }


def sound_fit(n_rows: int, n_lines: int, size: float, is_given: bool, seed: int) -> list[bool]:
    """Whether it warns of a rival, and of instability."""
    model = Estimator(n_lines if is_given else "auto", random_state=seed)
    said = " ".join(fitted(model, *noisy_lines("Gaussian", n_rows, n_lines, seed, size)).findings)
    return ["(BIC " in said, "unstable" in said]


def sound_fits(size: float, first: int) -> dict:
    cases = [
        (n_rows, n_lines, size, is_given, seed)
        for n_rows in (200, 2000)
        for n_lines in (1, 2, 3)
        for is_given in (False, True)
        for seed in range(first, first + 10)
    ]
    rival, unstable = 100 * np.mean(in_processes(sound_fit, cases), axis=0)
    return {"noise": size, "fits": len(cases), "a rival, %": rival, "unstable, %": unstable}


def judging_cost(name: str, n_classes: Any, seed: int) -> float:
    """The time spent judging, over the rest of the fit's."""
    spent = []

    def timed(function: Callable) -> Callable:
        def call(*arguments: Any) -> Any:
            start = time.process_time()
            result = function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return call

    model, (X, y) = Estimator(n_classes, random_state=seed), load(name)
    fitted(model, X, y)  # to load what is compiled or imported
    with ExitStack() as stack:
        for owner, function in JUDGING:
            stack.enter_context(mock.patch.object(owner, function, timed(getattr(owner, function))))
        start = time.process_time()
        fitted(model, X, y)
    return sum(spent) / (time.process_time() - start - sum(spent))


def costs(names: list[str], n_classes: Any, seed: int) -> dict:
    ratios = np.array(in_processes(judging_cost, [(name, n_classes, seed) for name in names]))
    summary = {"median": np.median(ratios), "most": ratios.max()}
    return {"n_classes": n_classes, **summary, "above a third": int((ratios > 1 / 3).sum())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=700)
    first = parser.parse_args().first_seed
    names = [name for name in SOURCES if len(load(name)[1]) <= MAX_ROWS]
    numbers, seeds = ("auto", 2, 3), range(first, first + 2)
    show(f"Chains of cures on {len(names)} tables", [chains(names, k, seeds) for k in numbers])
    show("Adjusted Rand index", [known_subgroups(name, seeds) for name in WITHHELD])
    show("Sound fits that warn", [sound_fits(size, first) for size in (0.1, 0.5, 1.0)])
    show("Judging, over the rest of a fit", [costs(names, k, first) for k in numbers])


if __name__ == "__main__":
    main()
