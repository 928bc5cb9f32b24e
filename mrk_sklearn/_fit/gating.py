"""Fitting the gate together with the mixture, and keeping it only where BIC says so."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._analysis.criteria import parameter_price
from .._mixture.em import Run, run_em
from .._mixture.expectation import expect
from .._mixture.frame import FramedTable
from .._mixture.gate import constant_gate, gate_penalty
from .._mixture.records import Design, Mixture, Rows, Rules
from .._rows.memory import require_memory
from .._typing import Array
from .candidates import CRISP, FAIRLY_CRISP, Candidate
from .gated_search import gated_rival
from .sample import Sample
from .settings import Settings

# A gate is fitted only if a score test expects it to earn this part of its BIC penalty.
_PROMISE = 0.25


class _Scores(NamedTuple):
    with_features: Array  # (K, g) sums of (posterior - shares) * features
    with_each_other: Array  # (K, K)


class Gating(NamedTuple):
    run: Run
    rules: Rules
    n_parameters: int = 0  # that the gate adds


def try_gate(
    rows: Rows,
    explored: Candidate,
    run: Run,
    rules: Rules,
    settings: Settings,
    rng: np.random.Generator,
) -> Gating:
    """Go on from a constant-share `run`, which began as `explored` on the sample."""
    sample, mixture, ungated = explored.sample, run.mixture, Gating(run, rules)
    n_classes, n_slopes = len(mixture.shares), len(sample.frame.gate.center)
    price = (n_classes - 1) * parameter_price(run.sums.total_weight, rules.row_unit)
    most_to_gain = run.sums.class_mass.sum() * np.log(n_classes)
    if n_classes == 1 or _PROMISE * price * n_slopes > most_to_gain:
        return ungated
    rank, expected_gain = _score_test(_all_scores(rows, sample, run), sample.design)
    if rank == 0 or most_to_gain < price * rank:
        return ungated
    if not sample.design.is_sparse:
        cure = "Pass gate=None, or name fewer gate_features."
        require_memory(4 * (n_classes * n_slopes) ** 2, sample.design.gate_features.shape, cure)

    start = _other_start(explored, expected_gain, price * rank, settings, rng)
    if start is not None:
        start = start if rows is sample.design else sample.to_frame(start)
        # Its classes are others, and take their floors from their own noise.
        rules = rules._replace(min_noise=np.maximum(np.min(rules.min_noise), start.noise_std / 10))
    elif expected_gain >= _PROMISE * price * rank:
        start = mixture._replace(gate=constant_gate(mixture.shares, n_slopes + 1))
    else:
        return ungated
    gated = run_em(rows, start, rules, settings.max_iter, settings.tol, settings.report)
    log_likelihood = gated.history[-1] + gate_penalty(gated.mixture.gate, rules.row_unit)
    if log_likelihood - run.sums.log_likelihood <= price * rank:
        return ungated
    if start.coef is mixture.coef:
        gated = gated._replace(history=run.history + gated.history)
    return Gating(gated, rules, (n_classes - 1) * rank)


def _other_start(
    explored: Candidate,
    expected_gain: float,
    price: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Mixture | None:
    """A better start than the constant-share maximum, in the sample's coordinates."""
    sample, earlier = explored.sample, settings.initial
    is_unclear = explored.overlap > FAIRLY_CRISP if expected_gain < price else explored.blur > CRISP
    if not (is_unclear and sample.rules.move_lines) or sample.design.is_sparse:
        return None
    if earlier is None:
        return gated_rival(explored, price, rng)
    if earlier.gate_coef is None:
        return None
    resumed = sample.from_frame(sample.frame.from_model(earlier))
    return resumed._replace(outlier_share=explored.mixture.outlier_share)


def _all_scores(rows: Rows, sample: Sample, run: Run) -> _Scores:
    """From the last pass over a large table where it has them, which saves a pass."""
    mixture, sums = run.mixture, run.sums
    is_plain = not (mixture.outlier_share or sample.design.group_starts is not None)
    shares_columns = isinstance(rows, FramedTable) and rows.frame.gate is rows.frame.lines
    if not (is_plain and shares_columns and sums.class_totals is not None):
        return rows.total(partial(_scores, mixture))
    expected = np.outer(mixture.shares, sums.class_totals.sum(axis=0))
    on_sample = _scores(sample.from_frame(mixture), sample.design)
    growth = sums.total_weight / sample.design.total_weight
    return _Scores(sums.class_totals - expected, on_sample.with_each_other * growth)


def _scores(mixture: Mixture, design: Design) -> _Scores:
    surprise = expect(design, mixture).posterior - mixture.shares[:, None]
    weighted = surprise * design.unit_weight
    return _Scores(weighted @ design.gate_features, weighted @ surprise.T)


def _score_test(scores: _Scores, sample: Design) -> tuple[int, float]:
    """The rank of the gate's features, and the gain in log-likelihood that the scores predict."""
    features, weight = sample.gate_features[:, :-1], sample.unit_weight / sample.unit_weight.sum()
    mean = weight @ features
    centred = scores.with_features[:, :-1] - np.outer(scores.with_features[:, -1], mean)
    if sample.is_sparse:  # too wide for a covariance matrix
        variances = weight @ features**2 - mean**2
    else:
        deviations = (features - mean) * np.sqrt(weight)[:, None]
        variances, axes = np.linalg.eigh(deviations.T @ deviations)
        centred = centred @ axes
    varying = variances > 1e-10
    whitened = centred[:, varying] / np.sqrt(variances[varying])
    precision = np.linalg.pinv(scores.with_each_other, 1e-10, hermitian=True)
    return int(varying.sum()), 0.5 * float((whitened * (precision @ whitened)).sum())
