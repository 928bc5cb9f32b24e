"""EM for many mixtures at once, which shares the cost of Python's calls between them.

The steps are accelerated by SQUAREM (Varadhan and Roland, 2008), and leave out the leverage prior.
The results are rough: they rank the mixtures of a search, and `maximize` finishes the best.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.typing import Array
from .design import Design
from .em import block_sums, em_step, penalize
from .layout import Layout
from .mixture import Mixture
from .optimize import GAINS_LEFT, Stop
from .parts import Part, parts_of
from .parts.lines import Lines
from .parts.shares import as_shares
from .price import price
from .stage import Stage
from .sums import Sums, combine

STEPS_PER_CYCLE = 3
# The cap on a leap's length grows after a leap that it held back, and falls after one that failed.
_FIRST_CAP, _LEAST_CAP = 4.0, 2.0
_CAP_GROWTH, _CAP_DECAY = 2.0, 0.25
_CACHE_CELLS = 2**17  # of one array of mixtures x classes x rows


def form_of(mixture: Mixture) -> Hashable:
    """Mixtures can be stepped together if they have the same parts, and share their noise."""
    noise = tuple(mixture.family.shape.items()), *map(id, mixture.variance.values())
    effects = mixture.effects and mixture.effects.slopes, mixture.has_separate_effects
    return mixture.gate is None, *effects, *noise


def moving_parts(mixture: Mixture) -> list[Part]:
    return [part for part in parts_of(mixture) if part.has_em_step]


def stack(mixtures: Sequence[Mixture]) -> Mixture:
    """A population, from mixtures of one form."""
    population = mixtures[0]
    for part in moving_parts(population):
        population = part.with_values(population, np.array(list(map(part.values, mixtures))))
    return population


def members(population: Mixture, places: Sequence[int | slice]) -> list[Mixture]:
    """A mixture for each number, or a smaller population for each slice."""
    mixtures = [population] * len(places)
    for part in moving_parts(population):
        values = part.values(population)
        mixtures = [part.with_values(m, values[i]) for m, i in zip(mixtures, places, strict=True)]
    return mixtures


def improve_population(
    stage: Stage, mixtures: Sequence[Mixture], stop: Stop, floor: float, single_floor: float | None
) -> list[tuple[Mixture, float, Array]]:
    """Each mixture after some cycles, with its penalised likelihood and the sizes of its classes.

    A cycle takes two EM steps, with first difference r and second difference v. It then leaps to
    start + 2 a r + a**2 v, with the length a = |r| / |v|, and keeps the leap if that is better.
    Given a further `single_floor` of the scales, the passes are in single precision.
    """
    stage = stage.changed(is_rough=True, prior=None)
    floors = np.full(len(mixtures[0].coef), floor)
    like = mixtures[0]._replace(floor=np.maximum(floors, single_floor or 0.0), ridged=None)
    layout, cost = Layout(like, stage, moving_parts(like)), price(stage, like)
    step_from = partial(_step_from, layout, single_floor is not None)
    with np.errstate(all="ignore"):  # a leap may land anywhere, and is then refused
        reached = step_from(layout.pack(stack(mixtures)))
        active, cap = np.arange(len(mixtures)), np.full(len(mixtures), _FIRST_CAP)
        for cycle in range(stop.max_iter):
            start = reached["following"][active] if cycle else reached["vector"]
            first = step_from(start)["following"] if cycle else reached["following"]
            plain = step_from(first.copy())
            change, bend = first - start, plain["following"] - 2 * first + start
            length = np.sqrt(_squared_norms(change) / (_squared_norms(bend) + 1e-300))
            length = np.clip(length, 1.0, cap[active])
            leap = step_from(start + 2 * length[:, None] * change + length[:, None] ** 2 * bend)

            is_better = leap["objective"] > plain["objective"]
            growth = np.where(length == cap[active], _CAP_GROWTH, 1.0)
            factor = np.where(is_better, growth, _CAP_DECAY)
            cap[active] = np.maximum(cap[active] * factor, _LEAST_CAP)
            before, is_kept = reached["objective"][active], np.isfinite(plain["objective"])
            if "light_tails" in like.family.shape:
                # Their density drops so steeply that even a plain step can lower the objective.
                is_kept &= np.maximum(plain["objective"], leap["objective"]) >= before
            for name, values in reached.items():
                plain[name][is_better] = leap[name][is_better]
                values[active[is_kept]] = plain[name][is_kept]
            gain = np.abs(reached["objective"][active] - before)
            hope = reached["log_likelihood"][active] - cost + GAINS_LEFT * gain
            active = active[(hope > stop.must_reach) & (gain > stop.tol * stage.n_rows)]
            if not len(active):
                break
        population = layout.unpack(reached["vector"])._replace(floor=floors)
        shares, penalized = as_shares(reached["class_weight"]), reached["log_likelihood"] - cost
    return [
        (mixture._replace(shares=shares[i]), penalized[i], reached["sizes"][i])
        for i, mixture in enumerate(members(population, range(len(mixtures))))
    ]


def _step_from(layout: Layout, is_single: bool, vector: Array) -> dict[str, Array]:
    """What one pass says of each mixture, and where an EM step takes it."""
    population, stage = layout.unpack(vector), layout.stage
    sums = stage.rows.total(partial(population_sums, population, is_single))
    objective = penalize(sums, population, stage)
    if (pull := Lines().pull(sums, population, stage)) is not None:  # or a leap could ignore it
        objective = objective + (pull * population.coef).sum(axis=(1, 2)) / 2
    return {
        "vector": vector,
        "following": layout.pack(em_step(population, sums, stage)),
        "objective": objective,
        "log_likelihood": sums.log_likelihood,
        "class_weight": sums.class_weight,
        "sizes": sums.row_count,
    }


def population_sums(population: Mixture, is_single: bool, design: Design) -> Sums:
    """A few mixtures at a time, so that their arrays stay in the processor's cache."""
    design = design.in_single_precision if is_single else design
    n_members, n_lines, _ = population.coef.shape
    size = max(1, _CACHE_CELLS // (n_lines * len(design.observed.weight)))
    if size >= n_members:
        return block_sums(population, design, with_curvature=True)
    few = members(population, [slice(i, i + size) for i in range(0, n_members, size)])
    return combine(_joined, [block_sums(each, design, with_curvature=True) for each in few])


def _joined(values: list[Any]) -> Any:
    return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]


def _squared_norms(vectors: Array) -> Array:
    return np.einsum("me,me->m", vectors, vectors)
