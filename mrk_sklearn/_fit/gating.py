"""After the finish: a gate is added, or dropped, where BIC on all the rows says so."""

import numpy as np

from .._mixture.class_size import is_well_filled
from .._mixture.em import sums_of
from .._mixture.optimize import Stop, maximize, try_change
from .._mixture.price import could_gate_pay, parameter_price
from .._mixture.solution import Solution
from .._search.candidates import Candidate
from .._search.edits import with_gate
from .._utils.typing import Array
from .stages import Stages

# A gate is fitted only if a score test expects it to earn this part of its BIC penalty.
_LEAST_EXPECTED = 0.25
_ROUGH = Stop(20, 1e-5)  # on a sample


def reconsider_gate(stages: Stages, best: Solution) -> Solution:
    mixture, settings, is_forced = best.mixture, stages.settings, stages.settings.gate == "logistic"
    if settings.gate is None or len(mixture.shares) == 1:
        return best
    stop = settings.stop if best.stage.fraction == 1 else _ROUGH._replace(report=settings.report)
    if mixture.gate is not None:
        if is_forced or _surely_pays(stages, best):
            return best
        plain = try_change(best, mixture._replace(gate=None), stop)
        # Without its gate, the fit may have moved to other classes, for which one pays.
        return best if plain is best else reconsider_gate(stages, plain)
    if not (is_forced or _is_promising(stages, best)):
        return best
    stages.require_room_for_gate(len(mixture.shares))
    start = with_gate(stages.sample, mixture)
    gated = maximize(best.stage, start, stop) if is_forced else try_change(best, start, stop)
    return best if gated is best else gated.after(best)


def _surely_pays(stages: Stages, best: Solution) -> bool:
    """Whether the sample alone shows that the gate pays, which saves passes over more rows."""
    if stages.sample.fraction == best.stage.fraction:
        return False
    gated = maximize(stages.sample.rough, best.mixture, _ROUGH)
    return try_change(gated, best.mixture._replace(gate=None), _ROUGH) is gated


def _is_promising(stages: Stages, best: Solution) -> bool:
    """By a score test, whose scores a large table's last pass may already hold."""
    mixture, stage, sums = best.mixture, best.stage, best.sums
    n_classes, n_slopes = len(mixture.shares), stage.scaling.gate.n_terms - 1
    n_units = sums.class_weight.sum()
    if not could_gate_pay(stage, n_classes, _LEAST_EXPECTED * n_slopes, n_units):
        return False  # without finding the rank
    rank = stage.count_gate_slopes()
    if not (rank and could_gate_pay(stage, n_classes, rank, n_units)):
        return False
    if sums.row_count.min() < n_slopes and stage.is_costly:
        return False  # a gate could only pick out those few rows one by one
    if "gate" not in sums.moments:
        sums = sums_of(mixture, stage, with_gate_scores=True)
    statistic = _score_statistic(Candidate(stages.sample, mixture), sums.moments["gate"])
    gate_price = (n_classes - 1) * rank * parameter_price(stage)
    return statistic / 2 / n_units >= _LEAST_EXPECTED * gate_price


def _score_statistic(fitted: Candidate, scores: Array) -> float:
    """Rao's s' I⁻¹ s. One unit's information I is Cov(posterior) ⊗ Cov(terms), from the sample."""
    design, shares = fitted.sample.design, fitted.mixture.shares
    weight = design.observed.unit_weight / design.observed.unit_weight.sum()
    centred = scores - np.outer(scores[:, -1], design.gate_terms.transpose_times(weight))
    variances, axes = design.gate_terms.principal_axes(weight)
    whitened = centred[:, :-1] @ axes / np.sqrt(variances)
    surprise = fitted.expectation.posterior - shares[:, None]
    # A class that the sample lacks is taken to be as clear as can be.
    is_lacking = ~is_well_filled(len(weight) * shares, n_terms=1)
    covariance = (surprise * weight) @ surprise.T + np.diag(shares * is_lacking)
    return float(np.vdot(whitened, np.linalg.pinv(covariance, 1e-10, hermitian=True) @ whitened))
