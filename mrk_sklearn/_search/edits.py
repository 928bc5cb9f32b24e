"""Small changes to a mixture, of which starts and mutations are made."""

import numpy as np

from .._mixture.effects import Effects, matrix_power, slope_of
from .._mixture.mixture import Mixture
from .._mixture.stage import Stage
from .._utils.typing import Array
from .candidates import Candidate
from .sample import Equations, Sample

_FIRST_OUTLIER_SHARE = 0.1
_FIRST_EFFECTS = 0.5  # of the noise, or under a link of 1
_ROOM = 0.1  # likewise
_FAINT = 1e-4  # the weight of other classes' rows, which place a line where its own do not


def mixture_around(sample: Sample, rows: Equations, lines: Array) -> Mixture:
    """Equal shares, and as noise the spread of the rows about their nearest line."""
    family, shared, ones = sample.scaling.family, sample.scaling.shared, np.ones(len(lines))
    by_line = np.abs(rows.residuals(lines))
    distances, outlier_share = by_line.min(axis=0), 0.0
    if not family.is_additive:
        scale, outlier_share = family.first_scale * ones, _FIRST_OUTLIER_SHARE * rows.has_outliers
    elif not rows.has_outliers:
        scale = np.sqrt(distances**2 @ rows.weight / rows.weight.sum()) * ones
    else:
        # A majority that is already fitted sets the median, which must not starve a minority.
        own = [distances[row == distances] for row in by_line]
        closest = [np.quantile(near, 0.25) if len(near) else 0.0 for near in own]
        scale, outlier_share = 1.5 * np.maximum(np.median(distances), closest), _FIRST_OUTLIER_SHARE
    shares = ones / len(lines)
    if sample.structure.zero_class:
        zeros = float(np.clip(np.mean(sample.block.y == 0) / 2, 0.01, 0.5))
        shares = np.append(shares * (1 - zeros), zeros)
    if shared is not None:
        lines = np.where(shared, lines.mean(axis=0), lines)
    floor = sample.floor * ones
    mixture = Mixture(
        family=family,
        coef=lines,
        scale=np.maximum(scale, floor),
        floor=floor,
        shares=shares,
        outlier_share=outlier_share,
    )
    if (columns := sample.structure.effect_columns) is None:
        return mixture
    return mixture._replace(effects=first_effects(sample, columns, mixture))


def first_effects(sample: Sample, columns: tuple[int, ...], mixture: Mixture) -> Effects:
    """An intercept and slopes that are independent, and somewhat smaller than the noise."""
    slopes, n_effects = tuple(slope_of(sample.block, j) for j in columns), len(columns) + 1
    size = _FIRST_EFFECTS * mixture.unit.mean() / np.sqrt(n_effects)
    return Effects(slopes, size * np.eye(n_effects))


def with_room(mixture: Mixture) -> Mixture:
    """With some variance of its random effects in every direction and class: 0 has no gradient."""
    if mixture.effects is None:
        return mixture
    root, least = mixture.effects.root, _ROOM * mixture.unit.mean()
    root = matrix_power(root @ root + least**2 * np.eye(len(root)), 0.5)
    effects = mixture.effects._replace(root=root)
    if effects.scale is not None:
        effects = effects._replace(scale=np.maximum(np.abs(effects.scale), least / effects.size))
    return mixture._replace(effects=effects)


def with_gate(stage: Stage, mixture: Mixture) -> Mixture:
    """The same mixture, with a gate that is free to move."""
    if mixture.gate is not None or len(mixture.shares) == 1:
        return mixture
    gate = np.zeros((len(mixture.shares), stage.scaling.gate.n_terms))
    gate[:, -1] = np.log(mixture.shares) - np.log(mixture.shares).mean()
    return mixture._replace(gate=gate)


def with_noise_of(model: Mixture, mixture: Mixture) -> Mixture:
    """A new mixture, given the parts of the noise and the random effects that a fitted one has."""
    if not (model.noise_parts or model.effects):
        return mixture
    # A line along tied targets has next to no noise. Beside random effects it would pass through
    # one row of each group, whose integral then needs thousands of nodes.
    least = _ROOM * model.scale.min() if model.needs_quadrature else 0.0
    scale = np.maximum(mixture.scale.clip(least, 2 * model.scale.max()), mixture.floor)
    return mixture._replace(
        scale=scale, family=model.family, variance=model.variance, effects=model.effects
    )


def carried_over(fitted: Candidate, sample: Sample, with_noise: bool = False) -> Mixture:
    """A start with the same classes, for the same rows under another model."""
    old, rows, membership = fitted.mixture, sample.equations, fitted.expectation.membership
    terms = sample.design.terms
    responsibility = (membership + _FAINT * membership.sum(axis=0)) * rows.weight
    start = mixture_around(sample, rows, terms.least_squares(responsibility, rows.y))
    start = start._replace(support=_carried_support(fitted, sample))
    outlier_share = start.outlier_share and (old.outlier_share or start.outlier_share)
    shares = old.shares[: len(start.shares)]  # a class of zeros may be gone
    start = start._replace(shares=shares / shares.sum(), outlier_share=outlier_share)
    if start.family.is_additive:
        squares = (responsibility * rows.residuals(start.coef) ** 2).sum(axis=1)
        scale = np.sqrt(squares / (responsibility.sum(axis=1) + 1e-300))
        start = start._replace(scale=np.maximum(scale, start.floor))
    if old.effects is not None:
        start = _with_effects_of(fitted, sample, start)
    if old.gate is not None and len(shares) > 1:
        logits = fitted.sample.design.gate_terms.times(old.gate[: len(shares)])
        gate = sample.design.gate_terms.least_squares(np.ones(logits.shape), logits)
        start = start._replace(gate=gate)
    if not with_noise:
        return start
    variance = {
        name: terms.least_squares(rows.weight[None], values)[0]
        for name, values in fitted.prediction.variance.items()
    }
    family = sample.structure.family_with({} if start.has_random_slopes else old.family.shape)
    return start._replace(family=family, scale=old.scale, variance=variance)


def _carried_support(fitted: Candidate, sample: Sample) -> Array | None:
    """Each line keeps its plain terms, and may use every derived one."""
    if fitted.mixture.support is None:
        return None
    before, structure = (
        fitted.sample.scaling.to_user_support(fitted.mixture.support),
        sample.structure,
    )
    support = np.tile(structure.is_derived | structure.always_kept, (len(before), 1))
    plain = np.flatnonzero(~fitted.sample.structure.is_derived)
    support[:, plain] |= before[:, plain]
    return sample.scaling.lines.terms_among(support)


def _with_effects_of(fitted: Candidate, sample: Sample, start: Mixture) -> Mixture:
    """They take the same part of the variance. Slopes stay only where the new model takes them."""
    old = fitted.mixture
    assert old.effects is not None
    if sample.structure.effect_columns not in (None, old.effects.columns):
        return start
    effects = old.effects
    if not sample.structure.takes_random_slopes:
        level = np.linalg.norm(effects.root[:1], axis=1, keepdims=True)
        effects = effects._replace(slopes=(), root=level)
    if not start.family.is_additive:
        return with_room(start._replace(effects=effects))
    growth = start.scale.mean() / fitted.widths.mean()
    noise = Candidate(fitted.sample, old._replace(effects=None)).widths
    scale = np.maximum(growth * noise, start.floor)
    return with_room(start._replace(scale=scale, effects=effects.times(growth)))


def with_twin(mixture: Mixture) -> Mixture:
    """The same density with one more class: the largest, in two equal halves."""
    n_lines = len(mixture.coef)
    largest = int(mixture.shares[:n_lines].argmax())
    halved = editable(mixture)
    scale_share(halved, largest, 0.5)
    return halved.select(np.append(np.arange(n_lines), largest))


def editable(mixture: Mixture) -> Mixture:
    """A copy whose classes the functions below may change in place, with any terms."""
    return mixture._replace(
        coef=mixture.coef.copy(),
        scale=mixture.scale.copy(),
        shares=mixture.shares.copy(),
        gate=None if mixture.gate is None else mixture.gate.copy(),
        effects=mixture.effects and mixture.effects.select(np.arange(len(mixture.coef))),
        support=None,
    )


def copy_class(mixture: Mixture, k: int, donor: Mixture, given: int) -> None:
    mixture.coef[k], mixture.scale[k] = donor.coef[given], donor.scale[given]
    mixture.shares[k] = donor.shares[given]
    if mixture.gate is not None and donor.gate is not None:
        mixture.gate[k] = donor.gate[given]
    own, theirs = (each.effects and each.effects.scale for each in (mixture, donor))
    if own is not None and theirs is not None:
        own[k] = theirs[given]


def scale_share(mixture: Mixture, k: int, factor: float) -> None:
    """The odds of class k are multiplied everywhere. The shares then no longer sum to 1."""
    mixture.shares[k] *= factor
    if mixture.gate is not None:
        mixture.gate[k, -1] += np.log(factor)
