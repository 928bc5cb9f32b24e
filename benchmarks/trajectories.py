"""Classes of people who each have their own line: against lcmm's optima, the truth and MixedLM."""

import warnings
from typing import Any

import numpy as np
import statsmodels.api as sm

from mrk_sklearn import LatentClassGLMRegressor, report
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .harness import in_processes, median_time, peak_megabytes, show, timed
from .panels import (
    COUNT_LINES,
    GAUSSIAN_LINES,
    LCMM,
    UNEQUAL_LEVELS,
    Panel,
    real_panel,
    simulated_panel,
)

N_PEOPLE, N_UNEQUAL_PEOPLE, N_CHOICES, N_INTERVALS = 300, 400, 30, 200
FIRST_SEED = 3000  # no test uses these


def model_for(kind: str, n_classes: int | str, seed: int = 0) -> Any:
    """Under "auto" it is told nothing of the effects."""
    effects = "auto" if n_classes == "auto" else ["t"] if kind == "slopes" else "intercept"
    if kind == "counts":
        return LatentClassGLMRegressor(n_classes, random_effects=effects, random_state=seed)
    bounds = (0, None) if kind == "censored" else None
    return Regressor(n_classes, random_effects=effects, censored_at=bounds, random_state=seed)


def fit(model: Any, panel: Panel) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return model.fit(panel.X, panel.y, group_ids=panel.ids)


def against_lcmm(name: str) -> dict:
    X, y, ids = panel = real_panel(name)
    row: dict[str, Any] = {"table": name}
    for n_classes, best in enumerate(LCMM[name], start=1):
        model = model_for("slopes", n_classes).set_params(variance="tied", gate=None)
        reached = [
            fit(model.set_params(random_state=seed), panel).log_likelihood(X, y, None, ids)
            for seed in range(FIRST_SEED, FIRST_SEED + 20)
        ]
        row[f"K = {n_classes}"] = f"{max(reached):.2f}: {np.sum(np.array(reached) > best - 0.1)}"
    return row


def chosen(kind: str, n_classes: int, seed: int) -> int:
    n_people = N_UNEQUAL_PEOPLE if kind == "unequal" else N_PEOPLE
    panel = simulated_panel(kind, n_people, n_classes, seed)
    return fit(model_for(kind, "auto", seed), panel).n_classes_


def choices(kind: str) -> dict:
    row: dict[str, Any] = {"panel": kind}
    for n_classes in (1, 2, 3):
        cases = [(kind, n_classes, FIRST_SEED + seed) for seed in range(N_CHOICES)]
        row[f"K = {n_classes}"] = in_processes(chosen, cases).count(n_classes)
    return row


def covers(kind: str, seed: int) -> np.ndarray:
    """(classes, terms) whether each interval holds the true value."""
    X, y, ids = panel = simulated_panel(kind, N_PEOPLE, 2, seed)
    model = fit(model_for(kind, 2, seed), panel)
    truth = (COUNT_LINES if kind == "counts" else GAUSSIAN_LINES)[:2]
    truth = truth if model.coef_[0, 0] > model.coef_[1, 0] else truth[::-1]
    table = model.summary(X, y, None, ids)
    return ((table["ci_low"] < truth.ravel()) & (truth.ravel() < table["ci_high"])).to_numpy()


def covers_under_skew(seed: int) -> np.ndarray:
    """One line through 60 groups of 10, with a level of 1 and exponential noise."""
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(60), 10)
    X = rng.standard_normal((600, 1))
    y = X[:, 0] + rng.standard_normal(60)[ids] + rng.exponential(size=600) - 1
    model = fit(Regressor(1, noise="flexible", random_state=seed), Panel(X, y, ids))
    table = model.summary(X, y, None, ids)
    return ((table["ci_low"] < [0, 1]) & (table["ci_high"] > [0, 1])).to_numpy()


def covers_sizes(seed: int) -> np.ndarray:
    """(classes,) likewise, of the standard deviations of unequal levels, by rising size."""
    X, y, ids = panel = simulated_panel("unequal", N_UNEQUAL_PEOPLE, 2, seed)
    model = fit(model_for("unequal", 2, seed).set_params(effects_variance="separate"), panel)
    table = report(model, X, y, None, ids).random_effects_by_class.sort_values("std")
    truth = UNEQUAL_LEVELS[:2]
    return ((table["ci_low"] < truth) & (truth < table["ci_high"])).to_numpy()


def coverage() -> list[dict]:
    seeds = range(FIRST_SEED, FIRST_SEED + N_INTERVALS)
    hits = {kind: in_processes(covers, [(kind, s) for s in seeds]) for kind in ("slopes", "counts")}
    hits["exponential noise"] = in_processes(covers_under_skew, [(s,) for s in seeds])
    shares = {name: 100 * np.reshape(each, (-1, 2)).mean(axis=0) for name, each in hits.items()}
    return [{"panel": name, "intercepts": a, "slopes": b} for name, (a, b) in shares.items()]


def mixed_model(panel: Panel) -> None:
    terms = sm.add_constant(panel.X)
    with warnings.catch_warnings(action="ignore"):
        sm.MixedLM(panel.y, terms, panel.ids, terms).fit(reml=False)


def speed(kind: str, n_people: int, n_classes: int) -> dict:
    panel = simulated_panel(kind, n_people, n_classes, FIRST_SEED)
    one_fit = median_time(fit, model_for(kind, n_classes), panel, repeats=3)
    auto, model = timed(fit, model_for(kind, "auto"), panel)
    peer = timed(mixed_model, panel)[0] if kind == "slopes" else np.nan
    return {
        "panel": f"{kind}, {n_people:,} people",
        "classes": n_classes,
        "one fit, s": one_fit,
        "MixedLM / ours": peer / one_fit,
        "auto / one fit": auto / one_fit,
        "auto chose": model.n_classes_,
    }


def speed_among_outliers() -> dict:
    """Of "auto" on 100 censored people, of whose rows one in twenty is junk."""
    panel, rng = simulated_panel("censored", 100, 2, FIRST_SEED), np.random.default_rng(0)
    y = np.where(rng.random(600) < 0.05, rng.uniform(0, 40, 600), panel.y)
    model = model_for("censored", "auto").set_params(outliers=True)
    seconds, model = timed(fit, model, panel._replace(y=y))
    return {"auto, s": seconds, "auto chose": model.n_classes_}


def memory(n_people: int, has_huge_group: bool) -> dict:
    """The huge group has the rows of half the people."""
    panel = simulated_panel("slopes", n_people, 3, FIRST_SEED)
    if has_huge_group:
        panel = panel._replace(ids=np.minimum(panel.ids, n_people // 2))
    peak = peak_megabytes(fit, model_for("slopes", 3), panel)
    return {"rows": len(panel.y), "one huge group": has_huge_group, "peak, MB": peak}


def main() -> None:
    fit(model_for("slopes", 2), simulated_panel("slopes", 50, 2, 0))  # compiles
    kinds, sizes = ("slopes", "counts", "censored"), ((2000, 1), (2000, 3), (20_000, 3))
    show("Speed", [speed(kind, *size) for kind in kinds for size in sizes])
    show("Censored, with outliers", [speed_among_outliers()])
    show("Memory", [memory(n, is_huge) for is_huge in (False, True) for n in (20_000, 80_000)])
    reached = in_processes(against_lcmm, [(name,) for name in LCMM])
    show("The best log-likelihood, and the seeds of 20 within 0.1 of lcmm's", reached)
    kinds = "slopes", "counts", "levels", "unequal"
    show(f"auto is right, of {N_CHOICES}", [choices(kind) for kind in kinds])
    show("95% intervals cover, %", coverage())
    hits = in_processes(covers_sizes, [(FIRST_SEED + seed,) for seed in range(N_INTERVALS)])
    by_size = dict(zip(map(str, UNEQUAL_LEVELS), 100 * np.mean(hits, axis=0), strict=False))
    show("And the standard deviations of unequal levels", [by_size])


if __name__ == "__main__":
    main()
