"""The ways in which a child is made from a parent. A new one is a function and a line in the table.

Each returns a mixture with as many classes, or None where it does not apply.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.parts import feasible
from .._rows.table import as_floats, column_of
from .._utils.typing import Array
from .candidates import BEYOND_TAILS, BROAD_RATIO, Candidate, is_beyond_tails
from .consensus import MAX_CONSENSUS_TERMS, by_consensus
from .edits import (
    copy_class,
    editable,
    mixture_around,
    scale_share,
    with_gate,
    with_noise_of,
    with_room,
)
from .known import in_known_order, mixture_around_seeds, seeded_lines
from .sample import Equations, Sample
from .starts import Starts

_SHORTEST_RUN = 2  # Kaczmarz steps for each unknown
_EXPLAINED = 3.5  # standard deviations
_LOG_NARROWING = -2.0, 0.3  # the range by which a new class's noise and share are changed
_TILTS = 0.03, 0.15, 0.4  # of the noise, for each term
_SHARPNESS = 4.0  # of a new gate, in log odds for each standard deviation
_COLUMNS_IN_GATE, _COLUMNS_SHUFFLED, _TILTED_GATES = 0.4, 0.3, 0.6  # probabilities


class Breeder(NamedTuple):
    """What the mutations of one generation draw on."""

    sample: Sample
    elite: list[Candidate]
    starts: Starts
    run_length: float  # of the longest Kaczmarz runs
    may_toggle_gate: bool
    may_separate_effects: bool
    rng: np.random.Generator

    def child(self) -> Mixture:
        """By a random mutation, from the better of two parents that are drawn at random."""
        rng, mutations = self.rng, list(MUTATIONS)
        bounds = list(accumulate(MUTATIONS.values()))
        while True:
            parent = self.elite[min(rng.integers(len(self.elite)), rng.integers(len(self.elite)))]
            mutate = mutations[bisect_left(bounds, rng.random() * bounds[-1])]
            if (child := mutate(parent, self)) is not None:
                return self.finished(child._replace(shares=child.shares / child.shares.sum()))

    def finished(self, child: Mixture) -> Mixture:
        """Ready for its first step."""
        # Where classes vary unequally, tied effects lead to other classes than the true ones.
        if self.may_separate_effects and child.effects is not None and self.rng.random() < 0.5:
            child = child._replace(effects=child.effects.separated(len(child.coef)))
        return in_known_order(self.sample, feasible(self.with_smaller_effects(child), self.sample))

    def with_smaller_effects(self, child: Mixture) -> Mixture:
        """A parent's random effects cover the classes that it lacks, and would hide new ones."""
        if child.effects is None:
            return child
        factor = np.exp(self.rng.uniform(*_LOG_NARROWING)) if self.rng.random() < 0.5 else 1.0
        return with_room(child._replace(effects=child.effects.times(factor)))

    def random_lines(self, n_lines: int) -> Array:
        (center, spread), n_terms = self.sample.start_region, self.sample.equations.Z.shape[1]
        return center + spread * self.rng.standard_normal((n_lines, n_terms)) / np.sqrt(n_terms)

    def new_classes(self, rows: Equations, n_lines: int, seeds: Array | None = None) -> Mixture:
        """For these rows, by the estimator's starts: from the `seeds`, or from random lines."""
        sample, rng, n_terms = self.sample, self.rng, rows.Z.shape[1]
        has_few_terms = n_terms <= MAX_CONSENSUS_TERMS
        is_cluttered = rows.has_outliers or rows is not sample.equations
        # Random effects scatter a class's rows, so that they agree on no line.
        lies_on_lines = sample.scaling.family.is_additive and not sample.structure.has_effects
        suits_consensus = has_few_terms and is_cluttered and lies_on_lines
        if suits_consensus and rng.random() < 0.5:
            return by_consensus(sample, rows, n_lines, rng)
        lines = self.random_lines(n_lines) if seeds is None else seeds
        # Short runs are there for variety, which overlapping classes need more than depth.
        depth = min(2 * rng.random(), 1)  # half of the runs have the full length
        length = _SHORTEST_RUN * (self.run_length / _SHORTEST_RUN) ** depth
        return mixture_around(sample, rows, self.starts.propose(rows, lines, length, rng))

    def fresh_mixture(self, n_lines: int) -> Mixture:
        sample, rng, seeds = self.sample, self.rng, None
        if sample.named_classes:
            lines = self.random_lines(n_lines)
            seeds = seeded_lines(sample, self.starts, lines, self.run_length, rng)
        # A run on all the rows would drag a rare class's seed away, so half the starts hold theirs.
        if seeds is not None and rng.random() < 0.5:
            mixture = mixture_around_seeds(sample, seeds, rng)
            is_free = ~np.isin(np.arange(n_lines), sample.named_classes)
            if is_free.any():
                mixture = _refilled(Candidate(sample, mixture), is_free, self)
        else:
            mixture = editable(self.new_classes(sample.equations, n_lines, seeds))
        # Equal noise levels seldom lead to a narrow class that lies inside a broad one.
        if rng.random() < 0.5:
            for k in range(n_lines):
                self.narrow(mixture, k)
        return mixture._replace(shares=mixture.shares / mixture.shares.sum())

    def narrow(self, child: Mixture, k: int) -> None:
        factor = np.exp(self.rng.uniform(*_LOG_NARROWING))
        scale_share(child, k, factor)
        if child.family.is_continuous:
            child.scale[k] = max(factor * child.scale[k], child.floor[k])

    def two_classes(self, parent: Candidate) -> tuple[int, int]:
        """One to replace, which often is the least useful, and another."""
        n_lines = len(parent.mixture.coef)
        k = parent.least_useful if self.rng.random() < 0.5 else int(self.rng.integers(n_lines))
        return k, (k + 1 + int(self.rng.integers(n_lines - 1))) % n_lines


def fresh_start(parent: Candidate, breeder: Breeder) -> Mixture:
    """New lines from all the rows, with the parent's kind of noise, and at times a random gate."""
    child = with_noise_of(parent.mixture, breeder.fresh_mixture(len(parent.mixture.coef)))
    if parent.mixture.gate is None:
        return child
    child, rng = with_gate(breeder.sample, child), breeder.rng
    if child.gate is not None and rng.random() < 0.5:
        slopes = child.gate[:, :-1]
        is_used = rng.random(slopes.shape[1]) < _COLUMNS_IN_GATE
        slopes += _SHARPNESS / 2 * rng.standard_normal(slopes.shape) * is_used
    return child


def refill_classes(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """The least useful class and some broad ones are found anew, in the rows the others leave."""
    if len(parent.mixture.coef) == 1:
        return None
    return _refilled(parent, _classes_to_refill(parent, breeder.rng), breeder)


def _refilled(parent: Candidate, is_free: Array, breeder: Breeder) -> Mixture:
    rows = _unexplained_rows(parent, is_free)
    new = with_noise_of(parent.mixture, breeder.new_classes(rows, int(is_free.sum())))
    share = rows.weight.sum() / breeder.sample.n_rows * (1 - new.outlier_share)
    child = editable(parent.mixture)
    child.coef[is_free], child.scale[is_free] = new.coef, new.scale
    for k, part in zip(np.flatnonzero(is_free).tolist(), new.shares, strict=False):
        if child.gate is not None:  # a new class starts with the average of the others' odds
            child.gate[k] = parent.mixture.shares @ parent.mixture.gate
            child.shares[k] = np.exp(parent.mixture.shares @ np.log(parent.mixture.shares))
        scale_share(child, k, share * part / child.shares[k])
    return child


def _classes_to_refill(parent: Candidate, rng: np.random.Generator) -> Array:
    """A mask of the least useful, and of all broad classes, the broadest, or no other."""
    widths = np.where(parent.is_small, np.inf, parent.widths)
    if rng.random() >= 0.5:
        is_free = widths > BROAD_RATIO * widths.min()
    elif rng.random() < 0.5:
        is_free = parent.widths == parent.widths.max()
    else:
        is_free = np.zeros(len(widths), dtype=bool)
    is_free[parent.least_useful] = True
    if is_free.all():
        is_free[widths.argmin()] = False
    return is_free


def _unexplained_rows(parent: Candidate, is_free: Array) -> Equations:
    """The rows far from every class that is kept; at least enough of them to place new lines."""
    rows, distances = parent.sample.equations, parent.distances[~is_free].min(axis=0)
    has_far_class = "heavy_tails" in parent.mixture.family.shape and is_beyond_tails(distances)
    n_far = (distances > (BEYOND_TAILS if has_far_class else _EXPLAINED)).sum()
    n_terms = math.ceil(np.max(parent.own_terms)) + parent.sample.n_shared_terms
    count = min(max(n_far, is_free.sum() * (n_terms + 3)), len(distances))
    return rows.take(distances >= np.partition(distances, -count)[-count])


def crossover(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """One class is replaced by a class of another member of the elite."""
    donor = breeder.elite[breeder.rng.integers(len(breeder.elite))]
    if donor is parent:
        return None
    child = editable(parent.mixture)
    k, given = breeder.rng.integers(len(child.coef), size=2)
    copy_class(child, k, donor.mixture, given)
    return child


def relocate_class(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """One class becomes a tilted and narrower copy of another, through a random row."""
    sample, rng = breeder.sample, breeder.rng
    if len(parent.mixture.coef) == 1 or not (sample.has_cheap_lines or sample.structure.selects):
        return None
    child, (k, other) = editable(parent.mixture), breeder.two_classes(parent)
    copy_class(child, k, child, other)
    line, row = child.coef[k], rng.integers(len(sample.equations.y))
    tilt = _TILTS[rng.integers(len(_TILTS))] * parent.widths[other]
    is_used = True if parent.mixture.support is None else parent.mixture.support[other]
    line += tilt * rng.standard_normal(len(line)) * is_used
    z = as_floats(sample.equations.Z[[row]])[0] * is_used
    # The line is moved onto the row by its intercept, or else by a Kaczmarz step.
    direction = np.eye(1, len(z), len(z) - 1)[0] if sample.scaling.lines.constant else z
    line += direction * (sample.equations.y[row] - z @ line) / max(z @ direction, 1e-3)
    breeder.narrow(child, k)
    if child.gate is not None and child.gate.shape[1] > 1 and rng.random() < _TILTED_GATES:
        child.gate[k, rng.integers(child.gate.shape[1] - 1)] += _SHARPNESS * rng.standard_normal()
    return child


def split_by_region(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """One class is dropped, and the gate cuts another in two, along a random column."""
    sample, rng = breeder.sample, breeder.rng
    may_have_gate = breeder.may_toggle_gate or parent.mixture.gate is not None
    if len(parent.mixture.coef) == 1 or not (may_have_gate and sample.has_cheap_lines):
        return None
    child, (k, other) = editable(with_gate(sample, parent.mixture)), breeder.two_classes(parent)
    assert child.gate is not None
    scale_share(child, other, 0.5)
    copy_class(child, k, child, other)
    features = sample.design.gate_terms.matrix
    column = rng.integers(max(features.shape[1] - 1, 1))
    cumulative = np.cumsum(parent.expectation.posterior[other])
    rows = cumulative.searchsorted(rng.random(2) * cumulative[-1])
    cut = column_of(features[rows], int(column)).mean()
    for half, sign in ((k, 1), (other, -1)):
        child.gate[half, column] += sign * _SHARPNESS / 2
        child.gate[half, -1] -= sign * _SHARPNESS / 2 * cut
    return child


def shuffle_columns(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """The classes exchange, or forget, their coefficients of a few columns.

    They can settle in the wrong roles within one category, and no step of EM leads out of that.
    """
    scaling, rng, child = breeder.sample.scaling, breeder.rng, editable(parent.mixture)
    n_lines, n_columns = len(child.coef), len(scaling.lines.center)
    if n_lines == 1 or scaling.basis is None or not breeder.sample.has_cheap_lines:
        return None
    columns = rng.permutation(n_columns)
    columns = columns[: max(rng.binomial(n_columns, _COLUMNS_SHUFFLED), 1)]
    lines, order = child.coef @ scaling.basis.to_columns.T, rng.permutation(n_lines)
    shares = child.shares[:n_lines]
    others = lines[order] if rng.random() < 0.5 else shares @ lines / shares.sum()
    lines[:, columns] = others[..., columns]
    if child.gate is not None and scaling.gate is scaling.lines:
        child.gate[:n_lines, columns] = child.gate[order][:, columns] * rng.integers(-1, 2)
    return child._replace(coef=lines @ scaling.basis.to_terms)


def toggle_gate(parent: Candidate, breeder: Breeder) -> Mixture | None:
    """The gate is added, or dropped."""
    if not breeder.may_toggle_gate:
        return None
    if parent.mixture.gate is None:
        return with_gate(breeder.sample, parent.mixture)
    return parent.mixture._replace(gate=None)


# How often each is drawn. `benchmarks/ablation.py` leaves them out in turn.
MUTATIONS: dict[Callable[[Candidate, Breeder], Mixture | None], float] = {
    fresh_start: 0.15,
    refill_classes: 0.1,
    crossover: 0.15,
    relocate_class: 0.3,
    split_by_region: 0.1,
    shuffle_columns: 0.15,
    toggle_gate: 0.05,
}
