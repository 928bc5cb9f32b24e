"""The E step of a population: one pass over some rows, for all its mixtures."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..._families.gaussian import LOG_ROOT_TWO_PI
from ..._rows.groups import spread_to_rows
from ..._utils.typing import Array
from ..effect_sums import absorbed_grams, effect_sums
from ..expectation import fit_units, zero_class_likelihood
from ..gate import gate_prior
from ..kernels import to_posterior
from ..prediction import LineFit, RowEffects
from ..records import Design
from .kernels import gate_derivatives, gate_probabilities, weigh_normal_population
from .parameters import Population

_CACHE_CELLS = 2**17  # of one array of classes x mixtures x rows


class PopulationSums(NamedTuple):
    """The fields of `Sums`, each with an axis for the mixtures after that of the classes."""

    log_likelihood: Array  # (1, mixtures)
    total_weight: Array  # likewise
    class_weight: Array
    line_weight: Array
    row_count: Array
    moments: Array
    grams: Array  # packed, as `PackedTerms.grams` gives them
    squares: Any = None  # of normal classes
    scale_gradient: Any = None  # of other classes: the sum of the derivatives by the log scale ...
    scale_scatter: Any = None  # ... and of their squares
    gate_gradient: Any = None
    gate_grams: Any = None  # each class's own block of the gate's curvature, packed
    effects_scatter: Any = None
    effects_information: Any = None


def population_sums(population: Population, is_single: bool, design: Design) -> PopulationSums:
    """A few mixtures at a time, so that their arrays stay in the processor's cache."""
    n_classes, n_members, _ = population.values.shape
    size = max(1, _CACHE_CELLS // (n_classes * len(design.observed.weight)))
    sums_of = _normal_sums if is_single else _general_sums
    if size >= n_members:
        return sums_of(population, design)
    parts = [
        sums_of(population.with_values(population.values[:, first : first + size]), design)
        for first in range(0, n_members, size)
    ]
    return PopulationSums._make(
        None if field[0] is None else np.concatenate(field, axis=1)
        for field in zip(*parts, strict=True)
    )


def _normal_sums(population: Population, design: Design) -> PopulationSums:
    """`_general_sums` for plain normal classes, compiled and in single precision."""
    terms, (y, weight) = design.terms.packed(np.float32), design.in_single_precision
    lines, scratch = terms.times(population.coef), np.empty((2, len(y)), np.float32)
    constant = design.log_jacobian - LOG_ROOT_TWO_PI * design.total_weight
    log_likelihood = np.full(lines.shape[1], constant)
    if population.like.gate is None:
        responsibility = np.empty_like(lines)
        responsibility[:] = population.gate - np.logaddexp.reduce(population.gate)
    else:
        gate_terms = design.gate_terms.packed(np.float32)
        responsibility = gate_terms.times(population.gate)
        prior = responsibility.copy()
        gate_probabilities(weight, prior, scratch, log_likelihood)
    log_scale, totals = population.log_scale.copy(), np.empty((3, *lines.shape[:2]))
    weigh_normal_population(
        y, weight, log_scale, lines, responsibility, scratch, log_likelihood, totals
    )
    line_weight, row_count, squares = totals
    sums = PopulationSums(
        log_likelihood=log_likelihood[None],
        total_weight=np.full((1, len(log_likelihood)), design.total_weight),
        class_weight=line_weight,
        line_weight=line_weight,
        row_count=row_count,
        moments=terms.transpose_times(lines),
        grams=terms.grams(responsibility),
        squares=squares,
    )
    if population.like.gate is None:
        return sums
    gate_derivatives(weight, responsibility, prior)
    return sums._replace(
        gate_gradient=gate_terms.transpose_times(responsibility), gate_grams=gate_terms.grams(prior)
    )


def _general_sums(population: Population, design: Design) -> PopulationSums:
    """The family sees the lines of all the mixtures as those of one, with very many classes."""
    like, observed, terms = population.like, design.observed, design.terms.packed(np.float64)
    n_lines, n_members, n_terms = population.coef.shape
    n_classes, n_rows = len(like.shares), len(observed.weight)

    def by_member(values: Array) -> Array:
        return values.reshape(-1, n_members, values.shape[-1])

    scale = np.exp(population.log_scale).ravel()
    all_lines = like._replace(
        coef=population.coef.reshape(-1, n_terms),
        scale=scale,
        gate=None,
        outlier_share=expit(population.outlier_log_odds).reshape(-1, 1),  # type: ignore[arg-type]
    )
    if like.effects is not None:
        roots = population.root.reshape(-1, *like.effects.root.shape)
        all_lines = all_lines._replace(effects=like.effects._replace(root=roots))
    prediction = design.prediction(all_lines)
    fit = fit_units(prediction, observed, with_derivatives=True)
    log_joint = by_member(fit.log_likelihood)
    if n_classes > n_lines:
        zeros = np.broadcast_to(zero_class_likelihood(observed), log_joint[:1].shape)
        log_joint = np.concatenate([log_joint, zeros])

    gate_terms = None if like.gate is None else design.gate_terms.packed(np.float64)
    logits = population.gate.copy() if gate_terms is None else gate_terms.times(population.gate)
    flat_prior = gate_prior(logits.reshape(n_classes, -1))
    log_prior, prior = (part.reshape(logits.shape) for part in flat_prior)
    posterior = np.add(log_joint, log_prior, order="C")
    by_unit = to_posterior(posterior.reshape(n_classes, -1)).reshape(1, n_members, -1)

    membership = spread_to_rows(posterior[:n_lines], observed.group_starts, n_rows)
    membership = membership.reshape(-1, n_rows) * (1.0 if fit.inlier is None else fit.inlier)
    responsibility = membership * observed.weight
    _, by_line, curvature, by_log_scale, _ = fit.derivatives
    variance = scale[:, None] ** 2 if like.family.is_additive else 1.0
    sums = PopulationSums(
        by_unit @ design.unit_weight + design.log_jacobian,
        np.full((1, n_members), design.total_weight),
        posterior @ design.unit_weight,
        by_member(responsibility).sum(axis=2),
        by_member(membership).sum(axis=2),
        terms.transpose_times(by_member(responsibility * by_line * variance)),
        terms.grams(by_member(responsibility * (curvature * variance))),
    )
    if by_log_scale is not None:
        weighted = responsibility * by_log_scale
        sums = sums._replace(
            scale_gradient=by_member(weighted).sum(axis=2),
            scale_scatter=by_member(weighted * by_log_scale).sum(axis=2),
        )
    if prediction.effects is not None:
        by_line = posterior[:n_lines].reshape(len(scale), -1)
        sums = _with_effects(sums, prediction.effects, fit, by_line, variance, design)
    if gate_terms is None:
        return sums
    return sums._replace(
        gate_gradient=gate_terms.transpose_times((posterior - prior) * design.unit_weight),
        gate_grams=gate_terms.grams(prior * (1 - prior) * design.unit_weight),
    )


def _with_effects(
    sums: PopulationSums,
    effects: RowEffects,
    fit: LineFit,
    posterior: Array,
    variance: Any,
    design: Design,
) -> PopulationSums:
    """`posterior` has a row for each line of each mixture."""
    scatter, information, absorbed_rows = (
        part.reshape(*sums.row_count.shape, *part.shape[1:])
        for part in effect_sums(effects, fit, posterior, design.unit_weight)
    )
    Z, responsibility = design.terms.packed(np.float64).by_row, posterior * design.unit_weight
    absorbed = absorbed_grams(Z, effects, fit, responsibility * variance, design.observed)
    return sums._replace(
        row_count=sums.row_count - absorbed_rows,
        grams=sums.grams - absorbed[:, *np.tril_indices(Z.shape[1])].reshape(sums.grams.shape),
        effects_scatter=scatter,
        effects_information=information,
    )
