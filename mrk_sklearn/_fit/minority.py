"""Rows that a uniform sample would lose: those of a rare class or category, far and known ones."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from .._mixture.class_size import is_well_filled, rows_for_classes, rows_to_trust
from .._mixture.curvature import invert
from .._mixture.model import Model
from .._mixture.scaling import Scaler, Scaling
from .._rows.sampling import draw_groups, draw_rows, join, summarize_data
from .._rows.table import Block, LocalTable, Table, as_floats
from .._search.candidates import Candidate
from .._search.dummies import find_dummies
from .._search.sample import Sample
from .._utils.typing import Array, Matrix

_FAR = 4.5  # standard deviations
_FAR_BY_CHANCE = 5e-5  # generous, since the sample only estimates the noise
_CATEGORY_ROWS_PER_CLASS = 20
_FAR_LEVERAGE = 1.01  # the only row of a level has 1
_VARIES = 1e-3  # standard deviations: far above any rounding
_KNOWN_ROWS = 100  # of each named class, that every subsample holds if the table does


def rare_category_rows(
    table: Table, sample: Block, scaling: Scaling, n_classes: int, rng: np.random.Generator
) -> Block | None:
    """Rows that vary where the sample hardly does: in a column, or in a combination of columns.

    A level is solved on its rows in the sample, and one or two could not tell its classes apart.
    """
    wanted = _CATEGORY_ROWS_PER_CLASS * n_classes
    usual = np.median(as_floats(sample.X[:: max(1, len(sample.y) // 50)]), axis=0)
    columns = np.flatnonzero(_count_unlike(sample.X, usual) < wanted)
    unseen = np.empty((scaling.lines.n_terms, 0))
    if scaling.basis is not None and scaling.n_terms < scaling.lines.n_terms:
        unseen = null_space(scaling.basis.to_terms.T)
    combinations = np.column_stack([unseen, *_rare_references(sample, scaling.lines, wanted)])
    if not (len(columns) or combinations.size):
        return None
    is_unusual = partial(_is_unusual, columns, usual[columns], scaling, combinations)
    counts = table.total(partial(_count, is_unusual))
    if not counts.any():
        return None
    weigh = partial(_rarity, is_unusual, 1 / np.maximum(counts, 1))
    size = min(wanted * int(np.count_nonzero(counts)), len(sample.y))
    rows = draw_rows(table, summarize_data(table, weigh), size, rng, weigh)
    return rows.with_values(sample_weight=np.ones(len(rows.y)))


def _count_unlike(X: Matrix, usual: Array) -> Array:
    """(d,) the rows in which each column has another value."""
    if not sparse.issparse(X):
        return (usual != X).sum(axis=0)
    n_stored = np.bincount(X.indices, minlength=len(usual))
    n_unlike = np.bincount(X.indices, X.data != usual[X.indices], len(usual))
    return n_unlike + (X.shape[0] - n_stored) * (usual != 0)


def _rare_references(sample: Block, lines: Scaler, wanted: int) -> list[Array]:
    """For each reference level of a few rows, the combination of columns that is 0 elsewhere."""
    return [
        lines.from_user(*dummies.line_of(np.eye(1, dummies.n_levels, dummies.n_levels - 1)))[0]
        for dummies in find_dummies(sample.X, lines)
        if lines.constant and 0 < np.sum(dummies.levels == dummies.n_levels - 1) < wanted
    ]


def _is_unusual(
    columns: Array, usual: Array, scaling: Scaling, combinations: Array, block: Block
) -> Array:
    flags = as_floats(block.X[:, columns]) != usual
    if combinations.size:
        varies = np.abs(scaling.lines.apply(block.X) @ combinations) > _VARIES
        flags = np.hstack([flags, varies & ~flags.any(axis=1, keepdims=True)])
    return flags & (block.weight > 0)[:, None]


def _count(is_unusual: Callable[[Block], Array], block: Block) -> Array:
    return is_unusual(block).sum(axis=0)


def _rarity(is_unusual: Callable[[Block], Array], rarities: Array, block: Block) -> Array:
    return is_unusual(block) @ rarities


class FarRows:
    """Those that say more of some direction than the whole sample does.

    Such a row, often a typing error, can decide which fit is best.
    """

    def __init__(self, table: Table, sample: Sample, rng: np.random.Generator) -> None:
        self.scaling = sample.scaling
        self.precision = invert(sample.design.terms.gram(sample.weight), 1e-9)
        data_summary = summarize_data(table, self._weight_if_far)
        self.total_weight, self.rows = data_summary.total_weight, None
        if size := min(data_summary.n_rows, len(sample.weight) // 10):
            self.rows = draw_rows(table, data_summary, size, rng, self._weight_if_far)

    def top_up(self, drawn: Block, table_weight: float) -> Block:
        """With all of them at their due weight, in place of those that chance drew."""
        if self.rows is None:
            return drawn
        due = self.total_weight * drawn.weight.sum() / table_weight
        far = self.rows.with_values(sample_weight=due * self.rows.weight / self.rows.weight.sum())
        return join([drawn.take(np.flatnonzero(self._weight_if_far(drawn) == 0)), far])

    def _weight_if_far(self, block: Block) -> Array:
        leverage = self.scaling.design(block).terms.quadratic(self.precision)
        return block.weight * (leverage > _FAR_LEVERAGE)


class KnownRows:
    """Tops up the subsamples of a table with its rows of known class."""

    def __init__(self, table: Table, weighs_groups: bool, rng: np.random.Generator) -> None:
        self.table, self.weighs_groups, self.rng = table, weighs_groups, rng
        self.named_classes = table.named_classes
        self.wanted = max(_KNOWN_ROWS, rows_to_trust(table.shape[1] + 1))
        self._drawn: dict[int, list[Block]] = {}  # by class

    @property
    def were_added(self) -> bool:
        """To some subsample, which then overstates the shares of their classes."""
        return any(self._drawn.values())

    def top_up(self, block: Block) -> Block:
        """Where it has too few known rows of a class, all that are wanted take their place."""
        scarce = [k for k in self.named_classes if np.sum(block.known == k) < self.wanted]
        if not scarce:
            return block
        for k in scarce:
            if k not in self._drawn:
                self._drawn[k] = self._draw(k)
        others = LocalTable.of_block(block).take(np.flatnonzero(~np.isin(block.known, scarce)))
        return join([others, *(rows for k in scarce for rows in self._drawn[k])])

    def _draw(self, k: int) -> list[Block]:
        """One block; or none, if all those rows have a weight of 0."""
        table, weigh = self.table, partial(_is_known_as, k)
        data_summary = summarize_data(table, weigh)
        if not (size := min(data_summary.n_rows, self.wanted)):
            return []
        if isinstance(table, LocalTable) and table.has_groups:
            own = table.with_values(sample_weight=table.per_row(weigh))
            return [draw_groups(own, size, self.weighs_groups, self.rng)]
        return [draw_rows(table, data_summary, size, self.rng, weigh)]


def _is_known_as(k: int, block: Block) -> Array:
    return np.sign(block.weight) * (block.known == k)


def leftover_rows(
    table: Table, best: Candidate, n_rows: int, rng: np.random.Generator
) -> Block | None:
    """Rows that no well-filled class of `best` explains, if there are more than chance allows."""
    n_terms = best.own_terms + best.sample.n_shared_terms
    is_solid = is_well_filled(best.sizes, n_terms)
    if len(is_solid) == 1 or not is_solid.any() or not best.mixture.family.is_additive:
        return None
    solid = best.sample.scaling.to_model(best.mixture.select(is_solid))
    weigh = partial(_leftover_weight, solid)
    data_summary = summarize_data(table, weigh)
    if data_summary.n_rows <= _FAR_BY_CHANCE * n_rows + rows_for_classes(1, np.max(n_terms)):
        return None
    size = min(data_summary.n_rows, len(best.sample.block.y) // 3)
    return draw_rows(table, data_summary, size, rng, weigh)


def _leftover_weight(model: Model, block: Block) -> Array:
    prediction = model.prediction(block)
    residuals = prediction.residuals(model.observe(block).target)
    is_far = np.abs(residuals) > _FAR * prediction.widths()
    return block.weight * is_far.all(axis=0)
