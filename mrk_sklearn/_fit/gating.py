"""After the finish: a gate is added, or dropped, where BIC on all the rows says so."""

from functools import partial

import numpy as np

from .._mixture.optimize import Run, Stop, optimize, optimize_freely
from .._mixture.sums import block_sums
from .._rows.memory import require_memory
from .._search.candidates import Candidate
from .._search.edits import with_gate
from .._search.sample import Subsample
from .._utils.typing import Array
from .settings import Settings
from .subsamples import Subsamples

# A gate is fitted only if a score test expects it to earn this part of its BIC penalty.
_LEAST_EXPECTED = 0.25
_ROUGH = Stop(20, 1e-5)  # on a sample


def require_room_for_gate(subsamples: Subsamples, n_classes: int) -> None:
    if not subsamples.sample.design.terms.is_wide:
        cure = "Pass gate=None, or name fewer gate_features."
        require_memory(
            4 * (n_classes * subsamples.scaling.gate.n_terms) ** 2, subsamples.table.shape, cure
        )


def reconsider_gate(
    subsamples: Subsamples, subsample: Subsample, run: Run, settings: Settings
) -> Run:
    mixture, is_forced = run.mixture, settings.gate == "logistic"
    if settings.gate is None or len(mixture.shares) == 1:
        return run
    if mixture.gate is None and (is_forced or _is_promising(subsamples, subsample, run)):
        other = with_gate(subsamples.sample, mixture)
    elif mixture.gate is not None and not (is_forced or _surely_pays(subsamples, subsample, run)):
        other = mixture._replace(gate=None)
    else:
        return run
    require_room_for_gate(subsamples, len(mixture.shares))
    to_beat = -np.inf if is_forced else subsample.penalized_likelihood(run)
    stop = settings.stop if subsample.fraction == 1 else _ROUGH
    ascend = partial(optimize_freely, subsample.problem, report=settings.report)
    trial = ascend(other, stop._replace(must_reach=subsample.likelihood_needed(to_beat, other)))
    if not is_forced and subsample.penalized_likelihood(trial) <= to_beat:
        return run
    if mixture.gate is None:
        return trial._replace(history=run.history + trial.history)
    # Without its gate, the fit may have moved to other classes, for which one pays.
    return reconsider_gate(subsamples, subsample, trial, settings)


def _surely_pays(subsamples: Subsamples, subsample: Subsample, run: Run) -> bool:
    """Whether the sample alone shows that the gate pays, which saves passes over more rows."""
    sample = subsamples.sample
    if sample.fraction == subsample.fraction:
        return False
    gated, plain = (
        optimize(sample.problem, mixture, _ROUGH, shrink_variances=True)
        for mixture in (run.mixture, run.mixture._replace(gate=None))
    )
    return sample.penalized_likelihood(gated) > sample.penalized_likelihood(plain)


def _is_promising(subsamples: Subsamples, subsample: Subsample, run: Run) -> bool:
    """By a score test, whose scores a large table's last pass may already hold."""
    mixture, n_slopes = run.mixture, subsamples.scaling.gate.n_terms - 1
    n_classes, row_unit = len(mixture.shares), subsample.problem.constraints.row_unit
    column_penalty = (n_classes - 1) * subsample.parameter_penalty * row_unit
    most_to_gain = run.sums.class_weight.sum() * np.log(n_classes)
    if _LEAST_EXPECTED * column_penalty * n_slopes > most_to_gain:  # without finding the rank
        return False
    if not 0 < column_penalty * subsamples.gate_rank < most_to_gain:
        return False
    if run.sums.row_count.min() < n_slopes and subsample.problem.is_costly:
        return False  # a gate could only pick out those few rows one by one
    scores = run.sums.gate_gradient
    if scores is None:
        scores = subsample.problem.rows.total(
            partial(block_sums, mixture, False, with_gate_gradient=True)
        ).gate_gradient
    n_units = run.sums.class_weight.sum()
    expected_gain = _score_test(Candidate(subsamples.sample, mixture), scores) / n_units
    return expected_gain >= _LEAST_EXPECTED * column_penalty * subsamples.gate_rank


def _score_test(fitted: Candidate, scores: Array) -> float:
    """The gain in log-likelihood that the scores predict, times the number of units."""
    design, shares = fitted.sample.design, fitted.mixture.shares
    features = design.gate_terms.matrix[:, :-1]
    weight = design.unit_weight / design.unit_weight.sum()
    mean = weight @ features
    centred = scores[:, :-1] - np.outer(scores[:, -1], mean)
    if design.terms.is_wide:
        variances = weight @ features**2 - mean**2
    else:
        deviations = (features - mean) * np.sqrt(weight)[:, None]
        variances, axes = np.linalg.eigh(deviations.T @ deviations)
        centred = centred @ axes
    whitened = centred[:, variances > 1e-10] / np.sqrt(variances[variances > 1e-10])
    surprise = fitted.expectation.posterior - shares[:, None]
    # A class that the sample lacks is taken to be as clear as can be.
    covariance = (surprise * weight) @ surprise.T + np.diag(shares * (len(weight) * shares < 10))
    return 0.5 * float(
        (whitened * (np.linalg.pinv(covariance, 1e-10, hermitian=True) @ whitened)).sum()
    )
