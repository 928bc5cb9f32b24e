"""The one pass over rows and the one EM step, for a single mixture and for a population alike.

`sums_of` adds up the E step of `expectation.py`, and `em_step` is the M step from those sums.
"""

from functools import partial
from typing import Any

import numpy as np

from .design import Design
from .kernels import to_posterior, weigh_normal_classes
from .known import log_possible
from .mixture import Mixture
from .parts import free_parts, parts_of
from .parts.gate import Gate, add_gate_sums
from .parts.lines import keep_to_support
from .stage import Stage
from .sums import Sums


def sums_of(mixture: Mixture, stage: Stage, **options: Any) -> Sums:
    """One pass, with the `options` of `block_sums`."""
    return stage.rows.total(partial(block_sums, mixture, **options))


def penalize(sums: Sums, mixture: Mixture, stage: Stage) -> Any:
    """Enter the priors in the sums of a pass, and return the log-likelihood less their cost."""
    costs = [part.penalize(sums, mixture, stage) for part in parts_of(mixture)]
    return sums.log_likelihood - sum(costs)


def em_step(mixture: Mixture, sums: Sums, stage: Stage) -> Mixture:
    """It is exact for normal classes with constant shares, and otherwise one Newton step."""
    after = mixture
    for part in free_parts(mixture, stage):
        after = part.em_step(sums, mixture, stage, after)
    return after


def block_sums(
    mixture: Mixture, design: Design, with_curvature: bool = False, with_gate_scores: bool = False
) -> Sums:
    """With `with_gate_scores`, a mixture of constant shares gets the gradient of a gate too."""
    of_rows = compiled_sums if design.observed.is_plain and mixture.is_normal else plain_sums
    sums = of_rows(mixture, design, with_curvature, with_gate_scores)
    if mixture.support is not None:
        keep_to_support(sums, mixture.support)
    return sums


def plain_sums(
    mixture: Mixture, design: Design, with_curvature: bool, with_gate_scores: bool
) -> Sums:
    expectation, observed = design.expect(mixture, with_derivatives=True), design.observed
    is_counted = observed.weight > 0
    sums = Sums(
        log_likelihood=expectation.by_unit @ observed.unit_weight + design.log_jacobian,
        total_weight=design.total_weight,
        class_weight=expectation.posterior @ observed.unit_weight,
        line_weight=expectation.responsibility.sum(axis=-1),
        row_count=expectation.membership @ is_counted,
    )
    if (is_bound := mixture.family.is_bound(observed.target)).any():
        sums.bound_count = expectation.membership @ (is_counted & is_bound)
    for part in parts_of(mixture):
        if part.has_em_step or not mixture.is_population:
            part.add_sums(sums, expectation, design, with_curvature)
    if with_gate_scores and mixture.gate is None:
        Gate().add_sums(sums, expectation, design, with_curvature=False)
    return sums


def compiled_sums(
    mixture: Mixture, design: Design, with_curvature: bool, with_gate_scores: bool
) -> Sums:
    """`plain_sums` for plain normal classes, by hand and in the precision of the design."""
    y, weight, shape = design.observed.target.y, design.observed.weight, mixture.scale.shape
    residuals = design.lines(mixture.coef)
    log_likelihood = np.full(shape[:-1], design.log_jacobian)
    if mixture.gate is None:
        responsibility = np.empty_like(residuals)
        responsibility[:] = np.log(mixture.shares)[..., None]
    else:  # the logits stand for the log prior, less a constant for each row
        responsibility = design.gate_terms.times(mixture.gate)
        prior = responsibility.copy()
        log_likelihood -= to_posterior(prior) @ weight
    if design.observed.known is not None:
        responsibility += log_possible(design.observed.known, shape[-1], y.dtype)
    scale = mixture.scale.reshape(-1, shape[-1])
    peak, total = np.empty((2, len(scale), len(y)), y.dtype)
    totals = np.empty((3, *scale.shape))
    lines, log_prior = residuals.reshape(*scale.shape, -1), responsibility.reshape(*scale.shape, -1)
    weigh_normal_classes(y, weight, scale, lines, log_prior, peak, total, totals)
    line_weight, row_count, squares = totals.reshape(3, *shape)
    peak += np.log(total, out=total)
    sums = Sums(
        log_likelihood=log_likelihood + peak.reshape(*shape[:-1], -1) @ weight,
        total_weight=design.total_weight,
        class_weight=line_weight,
        line_weight=line_weight,
        row_count=row_count,
        moments={"coef": design.terms.transpose_times(residuals), "scale": squares},
        curvature={"coef": design.terms.grams(responsibility)} if with_curvature else {},
    )
    if mixture.gate is not None:
        add_gate_sums(sums, responsibility, prior, design, with_curvature)
    elif with_gate_scores:
        prior = np.full(residuals.shape, mixture.shares[..., None], y.dtype)
        add_gate_sums(sums, responsibility, prior, design, with_curvature=False)
    return sums
