"""Moves from one mixture to a start for a better one. Each keeps the classes that serve."""

import numpy as np

from .._mixture.records import Mixture
from .._mixture.scaling import Basis
from .._rows.groups import sum_by_unit
from .._utils.typing import Array
from .candidates import (
    BEYOND_TAILS,
    Candidate,
    is_beyond_tails,
    mixture_around,
    with_gate,
    with_noise_of,
)
from .revival import with_a_category_back
from .sample import Equations, Sample

_EXPLAINED = 3.5  # standard deviations
_BROAD = 1.8  # times the noise of the narrowest sound class
SHARPNESS = 4.0  # of a new gate, in log odds for each standard deviation
_CUTS = 24  # from which a split by region draws one
_VARIATIONS = ("slope", "shake", "level", "narrow", "columns", "noise", "category")


def classes_to_free(candidate: Candidate, style: int, rng: np.random.Generator) -> Array:
    """A mask: the least useful class, and by turns the broad ones, the broadest, none or any."""
    widths, is_small = candidate.widths, candidate.is_small
    free = np.zeros(len(widths), dtype=bool)
    free[np.where(is_small, -np.inf, candidate.usefulness).argmin()] = True
    if style % 4 == 0:
        free |= is_small | (widths > _BROAD * widths[~is_small].min(initial=np.inf))
    elif style % 4 == 1:
        free[np.where(free, 0.0, widths).argmax()] = True
    elif style % 4 == 3:
        free[rng.integers(len(free), size=2)] = True
    if free.all():
        free[np.where(is_small, np.inf, widths).argmin()] = False
    return free


def unexplained_rows(candidate: Candidate, kept: Array, n_lines: int) -> Equations:
    """The rows far from every kept class; at least enough of them to place the new lines."""
    rows, distances = candidate.sample.equations, candidate.distances[kept].min(axis=0)
    is_wild = "heavy_tails" in candidate.mixture.family.shape and is_beyond_tails(distances)
    n_far = (distances > (BEYOND_TAILS if is_wild else _EXPLAINED)).sum()
    count = max(n_far, n_lines * (rows.Z.shape[1] + 3))
    is_far = np.zeros(len(distances), dtype=bool)
    is_far[np.argsort(-distances)[:count]] = True
    return rows.take(is_far)


def splice(sample: Sample, kept: Mixture, new: Mixture, new_share: float) -> Mixture:
    """The lines of both. The new ones get the same share wherever a gate sends the others."""
    n_kept, n_new, new_share = len(kept.coef), len(new.coef), min(new_share, 0.95)
    shared, new = sample.scaling.shared, with_noise_of(kept, new)
    lines = new.coef if shared is None else np.where(shared, kept.coef[0], new.coef)
    shares, gate = new.shares[:n_new] / new.shares[:n_new].sum() * new_share, kept.gate
    if gate is not None:
        rows = np.tile(kept.shares @ gate, (n_new, 1))
        rows[:, -1] += np.log(shares / (1 - new_share)) - kept.shares @ np.log(kept.shares)
        gate = np.insert(gate, n_kept, rows, axis=0)
    return kept._replace(
        coef=np.concatenate([kept.coef, lines]),
        scale=np.concatenate([kept.scale, new.scale]),
        floor=np.concatenate([kept.floor, new.floor]),
        shares=np.insert(kept.shares * (1 - new_share), n_kept, shares),
        gate=gate if gate is None else gate - gate.mean(axis=0),
    )


def vary(candidate: Candidate, turn: int, rng: np.random.Generator) -> Mixture:
    """A start near a mixture whose classes overlap. Most styles merge two and split another."""
    sample = candidate.sample
    mixture = candidate.mixture
    style = _VARIATIONS[turn % len(_VARIATIONS)]
    n_lines, n_terms = mixture.coef.shape
    if style == "category" and (restored := with_a_category_back(candidate, rng)) is not None:
        return restored
    if style == "columns" and sample.scaling.basis is not None and sample.scaling.shared is None:
        return _with_columns_reset(candidate, sample.scaling.basis, rng)
    if style == "shake":
        size = 1.5 * candidate.widths.mean() / np.sqrt(n_terms)
        shift = size * rng.standard_normal(mixture.coef.shape)
        shift *= 1.0 if sample.scaling.shared is None else ~sample.scaling.shared
        gate = None if mixture.gate is None else 0.3 * mixture.gate
        return mixture._replace(coef=mixture.coef + shift, scale=1.5 * mixture.scale, gate=gate)
    rest = Candidate(sample, _merged(candidate, *rng.permutation(n_lines)[:2]))
    k = int(rng.integers(n_lines - 1))
    if mixture.gate is not None and turn % 3 == 0 and not sample.design.terms.is_wide:
        return split_by_region(rest, k, rng)
    if style != "narrow" or not sample.scaling.lines.constant or sample.design.terms.is_wide:
        return split(rest, k, style, rng)
    # A small class through one badly fitted row, flat or parallel to another class.
    Z, y, _, _ = rows = sample.equations
    row = rng.choice(np.argsort(-rest.distances.min(axis=0))[: 1 + len(y) // 5])
    line = rest.mixture.coef[k] * (rng.random() < 0.6 or sample.scaling.shared is not None)
    line[-1] += (y[row] - Z[row] @ line) / Z[row, -1]
    new = mixture_around(sample, rows, line[None])
    if mixture.family.is_continuous:
        new = new._replace(
            scale=np.maximum(rest.mixture.scale[[k]] * rng.uniform(0.15, 0.6), new.floor)
        )
    return splice(sample, rest.mixture, new, 0.05)


def _with_columns_reset(candidate: Candidate, basis: Basis, rng: np.random.Generator) -> Mixture:
    """Classes can settle in the wrong roles within one category, and no step leads out of that."""
    mixture, scaling = candidate.mixture, candidate.sample.scaling
    lines, n_columns = mixture.coef @ basis.to_columns.T, len(scaling.lines.center)
    columns = rng.permutation(n_columns)[: 1 + rng.integers(1 + n_columns // 3)]
    shares, gate = mixture.shares[: len(lines)], mixture.gate
    others = rng.permutation(lines) if rng.random() < 0.5 else shares @ lines / shares.sum()
    lines[:, columns] = others[..., columns]
    if gate is not None and scaling.gate is scaling.lines:
        gate = gate * ~np.isin(np.arange(gate.shape[1]), columns)
    return mixture._replace(coef=lines @ basis.to_terms, gate=gate)


def _merged(candidate: Candidate, k: int, lost: int) -> Mixture:
    mixture, pair = candidate.mixture, [k, lost]
    coef, scale, shares = mixture.coef.copy(), mixture.scale.copy(), mixture.shares.copy()
    parts = shares[pair] / shares[pair].sum()
    coef[k], shares[k] = parts @ coef[pair], shares[pair].sum()
    if mixture.family.is_continuous:
        scale[k] = np.sqrt(parts @ scale[pair] ** 2 + parts.prod() * candidate.gaps[k, lost] ** 2)
    return mixture._replace(coef=coef, scale=scale, shares=shares).select(
        np.arange(len(coef)) != lost
    )


def split(candidate: Candidate, k: int, style: str, rng: np.random.Generator) -> Mixture:
    """One more class: class k becomes two, whose second half is the last line."""
    mixture, n_lines, scaling = (
        candidate.mixture,
        len(candidate.mixture.coef),
        candidate.sample.scaling,
    )
    direction: Array = rng.standard_normal(mixture.coef.shape[1:])
    halves = np.array([0.5, 0.5])
    if style == "level" and scaling.lines.constant:
        direction[:-1], halves = 0.0, np.array([0.7, 0.3])
    elif style == "slope" and not candidate.sample.design.terms.is_wide:
        direction = _most_strained(candidate, k)
    if scaling.shared is not None:
        direction[scaling.shared] = 0.0
    size = np.sqrt(np.mean(candidate.sample.design.terms.times(direction[None]) ** 2))
    shift, stretch = 1.2 * candidate.widths[k] / max(size, 1e-100), np.array([0.8, 0.8])
    if style == "none":
        shift, stretch = 0.0, np.ones(2)
    elif style == "noise" and mixture.family.has_scale:
        shift, stretch = shift / 6, np.array([0.6, 1.4])

    twice, pair = np.append(np.arange(n_lines), k), [k, n_lines]
    every = np.append(twice, np.arange(n_lines, len(mixture.shares)))
    coef, scale, shares = mixture.coef[twice], mixture.scale[twice], mixture.shares[every]
    coef[pair] += np.outer([-halves[1], halves[0]], shift * direction)
    shares[pair] *= halves
    if mixture.family.has_scale and not candidate.sample.structure.tied:
        scale[pair] *= stretch
    gate, floor = None if mixture.gate is None else mixture.gate[every], mixture.floor[twice]
    if gate is not None:
        gate[pair, -1] += np.log(halves)
        gate -= gate.mean(axis=0)
    scale = np.maximum(scale, floor)
    return mixture._replace(coef=coef, scale=scale, floor=floor, shares=shares, gate=gate)


def split_by_region(candidate: Candidate, k: int, rng: np.random.Generator) -> Mixture:
    """Class k becomes two, which a gate parts at a cut where their lines would differ much."""
    sample = candidate.sample
    features, (Z, _, weight, _) = sample.design.gate_terms.matrix, sample.equations
    n_features, starts = features.shape[1], sample.block.group_starts
    axes = np.eye(n_features)[rng.integers(max(n_features - 1, 1), size=_CUTS)]
    axes[::4, :-1] = rng.standard_normal((len(axes[::4]), n_features - 1)) / np.sqrt(n_features)
    responsibility = candidate.expectation.posterior[k] * sample.design.unit_weight + 1e-12
    through = features[
        rng.choice(len(responsibility), (2, _CUTS), p=responsibility / responsibility.sum())
    ].mean(axis=0)
    axes[:, -1] -= (axes * through).sum(axis=1) + 1e-6
    sides = (axes @ features.T > 0).astype(np.float64)
    part = sides @ responsibility / responsibility.sum()
    z = (candidate.residuals[k] / candidate.row_widths[k]).clip(-4, 4)
    z *= candidate.expectation.membership[k] * weight
    pulls = (sides - part[:, None]) @ sum_by_unit(Z.T * z, starts).T
    promise = ((pulls**2).sum(axis=1) / (part * (1 - part) + 0.01)) ** 2 + 1e-100
    cut = rng.choice(_CUTS, p=promise / promise.sum())

    mixture = with_gate(sample, split(candidate, k, "none", rng))
    assert mixture.gate is not None
    gate = mixture.gate.copy()
    gate[[k, len(mixture.coef) - 1]] += np.outer([1, -1], axes[cut]) * SHARPNESS / 2
    return mixture._replace(gate=gate)


def _most_strained(candidate: Candidate, k: int) -> Array:
    """The direction in which a class's units pull apart the most, beyond what noise would do."""
    (Z, _, weight, _), starts = candidate.sample.equations, candidate.sample.block.group_starts
    root = np.sqrt(candidate.expectation.membership[k] * weight)
    z = (candidate.residuals[k] / candidate.row_widths[k]).clip(-4, 4)
    pulls, plain = sum_by_unit(Z.T * (root * z), starts), Z.T * root
    return np.linalg.eigh(pulls @ pulls.T - plain @ plain.T)[1][:, -1]
