"""Expectation-maximisation, with extrapolation (SQUAREM, Varadhan and Roland) where it crawls."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._progress import Report, stay_silent
from .._typing import Array
from .frame import FramedTable
from .gate import gate_penalty, log_softmax
from .matrix_free import matrix_free_step
from .maximization import MIN_SHARE, OUTLIER_SHARE_BOUNDS, maximize
from .records import Design, Mixture, Rows, Rules
from .sums import Sums, block_sums

_CRAWL = 0.3  # extrapolate once a gain is this large a part of the one before
_MAX_LEAP = 50.0
_SETTLED_MASS = 0.02
_COSTLY_ROWS = 500_000  # from here on, no pass is spent just to confirm convergence
_GATE_BACKTRACKS = (0.5, 0.1, 0.01, 0.0)


class Step(NamedTuple):
    before: Mixture
    objective: float  # at `before`: the log-likelihood, less the gate's penalty
    after: Mixture
    sums: Sums
    new_squares: Array  # those that the lines of `after` leave


class Run(NamedTuple):
    mixture: Mixture
    sums: Sums
    history: list[float]  # the objective, by iteration
    converged: bool


def em_step(rows: Rows, mixture: Mixture, rules: Rules, grams: Array | None = None) -> Step:
    """One pass and its update. Given an earlier pass's `grams`, it does not compute its own."""
    if isinstance(rows, Design) and rows.is_sparse:
        after, sums = matrix_free_step(rows, mixture, rules)
        new_squares = sums.squares
    else:
        sums = rows.total(partial(block_sums, mixture, rules.move_lines and grams is None))
        if grams is not None:
            sums = sums._replace(grams=grams)
        after, new_squares = maximize(sums, mixture, rules)
    objective = sums.log_likelihood - gate_penalty(mixture.gate, rules.row_unit)
    return Step(mixture, objective, after, sums, new_squares)


def run_em(
    rows: Rows,
    mixture: Mixture,
    rules: Rules,
    max_iter: int,
    tol: float,
    report: Report = stay_silent,
) -> Run:
    """Iterate until the next step is expected to gain at most `tol` per unit of weight."""
    history: list[float] = []
    for step, expected_gain in em_steps(rows, mixture, rules):
        history.append(step.objective)
        report("likelihood")
        converged = expected_gain <= tol * step.sums.total_weight
        if converged or len(history) == max_iter:
            break
    return Run(step.after, step.sums, history, converged)


def em_steps(rows: Rows, mixture: Mixture, rules: Rules) -> Iterator[tuple[Step, float]]:
    """Each accepted step, with an estimate of what the next plain step would gain."""
    step = em_step(rows, mixture, rules)
    yield step, np.inf
    last_gain, since_leap = 0.0, 0
    while True:
        previous = step
        may_economize = isinstance(rows, FramedTable) and not since_leap and mixture.gate is None
        step = (may_economize and _light_step(rows, step, rules)) or _plain_step(rows, step, rules)
        gain = abs(step.objective - previous.objective)
        rate = gain / last_gain if gain < last_gain else 1.0
        # Right after a leap the gains fall fast for a while, which says nothing of the crawl.
        expected_gain = gain if since_leap else gain * rate
        if may_economize and _is_costly(rows) and gain > 0:
            expected_gain = min(expected_gain, _own_gain(step) ** 2 / gain)
        yield step, expected_gain
        if since_leap or (last_gain and rate > _CRAWL):
            since_leap += 1
        last_gain = gain
        if since_leap % 2:
            leap = em_step(
                rows, _extrapolate(previous.before, step.before, step.after, rules), rules
            )
            if leap.objective >= step.objective:
                step = leap
                yield step, np.inf


def _is_costly(rows: Rows) -> bool:
    return isinstance(rows, FramedTable) and rows.table.shape[0] >= _COSTLY_ROWS


def _own_gain(step: Step) -> float:
    """What a step gains, known without another pass: the rise in the bound that EM maximises."""
    before, after, sums = step.before, step.after, step.sums
    fit = sums.squares / before.noise_std**2 - step.new_squares / after.noise_std**2
    noise = sums.row_mass @ np.log(before.noise_std / after.noise_std)
    return float(0.5 * fit.sum() + noise + sums.class_mass @ np.log(after.shares / before.shares))


def _light_step(rows: Rows, last: Step, rules: Rules) -> Step | None:
    """Go on with the last Gram matrices, or return None if they no longer serve.

    They only shape the step: the maximum is where the moments vanish, whatever they are.
    """
    if not rules.move_lines:
        return None
    step = em_step(rows, last.after, rules, last.sums.grams)
    size, last_size = (np.abs(s.after.coef - s.before.coef).max(axis=1) for s in (step, last))
    is_settled = np.allclose(step.sums.row_mass, last.sums.row_mass, rtol=_SETTLED_MASS, atol=0)
    return step if is_settled and (size <= last_size + 1e-14).all() else None


def _plain_step(rows: Rows, last: Step, rules: Rules) -> Step:
    """Go on from `last`. The gate's Newton step may overshoot, and is then shortened."""
    step = em_step(rows, last.after, rules)
    if last.before.gate is None or last.after.gate is None:
        return step
    for length in _GATE_BACKTRACKS:
        if step.objective >= last.objective - 1e-12 * last.sums.total_weight:
            break
        gate = last.before.gate + length * (last.after.gate - last.before.gate)
        step = em_step(rows, last.after._replace(gate=gate), rules)
    return step


def _extrapolate(first: Mixture, second: Mixture, third: Mixture, rules: Rules) -> Mixture:
    a, b, c = (_flatten(mixture) for mixture in (first, second, third))
    velocity, bend = b - a, a - 2 * b + c
    if not bend.any():
        return third
    leap = min(max(np.sqrt((velocity @ velocity) / (bend @ bend + 1e-300)), 1.0), _MAX_LEAP)
    return _unflatten(a + 2 * leap * velocity + leap**2 * bend, third, rules)


def _flatten(mixture: Mixture) -> Array:
    positive = np.concatenate([mixture.noise_std, mixture.shares, [mixture.outlier_share or 1.0]])
    gate = () if mixture.gate is None else mixture.gate.ravel()
    return np.concatenate([np.log(positive), mixture.coef.ravel(), gate])


def _unflatten(vector: Array, like: Mixture, rules: Rules) -> Mixture:
    n_classes = len(like.shares)
    logs, linear = vector[: 2 * n_classes + 1].clip(-200, 200), vector[2 * n_classes + 1 :]
    return Mixture(
        linear[: like.coef.size].reshape(like.coef.shape),
        np.maximum(np.exp(logs[:n_classes]), rules.min_noise),
        np.maximum(np.exp(log_softmax(logs[n_classes:-1])), MIN_SHARE),
        None if like.gate is None else linear[like.coef.size :].reshape(like.gate.shape),
        like.outlier_share and np.clip(np.exp(logs[-1]), *OUTLIER_SHARE_BOUNDS),
    )
