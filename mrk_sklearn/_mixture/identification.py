"""Whether the groups' rows can tell the covariance D of the random effects from the noise.

A group whose effects have the terms W has the covariance W D W' + σ² I, which is linear in D and
σ². So they are identified if no change of them leaves every group's covariance as it is. With an
orthonormal basis B of the symmetric matrices and G = W'W, the squared size of a change is the
quadratic form of the matrix

    [ Σ tr(Bi G Bj G)   Σ tr(Bi G) ]
    [ Σ tr(Bj G)        n          ]

which is twice Fisher's information at D = 0 and σ² = 1. Its least eigenvalue counts the rows'
worth of information about the change that shows least.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._rows.coding import Coding
from .._rows.groups import sum_by_unit
from .._rows.table import Block, Table
from .._utils.typing import Array
from .effects import Slope, effect_terms, slope_of, symmetric_basis

_LEAST_INFORMATION = 0.5  # less than one row tells of its own variance
_COLLINEAR = 1e-12  # of the terms' largest sum of squares


def group_grams(slopes: tuple[Slope, ...], block: Block) -> Array:
    """(groups, q, q) each G. A repeat of a row tells nothing new."""
    terms = effect_terms(block.X, slopes) * (block.weight > 0)
    return sum_by_unit(terms[:, None] * terms, block.group_starts).T


def identifies_slopes(block: Block, columns: Iterable[int]) -> bool:
    return are_identified(group_grams(tuple(slope_of(block, j) for j in columns), block))


def are_identified(grams: Array) -> bool:
    n_rows, n_effects = grams[:, 0, 0].sum(), grams.shape[1]
    squares, axes = np.linalg.eigh(grams.sum(axis=0) / n_rows)
    if squares[0] <= _COLLINEAR * squares[-1]:
        return False
    # With orthonormal terms, the answer does not depend on the columns' units or offsets.
    whiten, basis = axes / np.sqrt(squares), symmetric_basis(n_effects)
    grams = whiten.T @ grams @ whiten
    basis = basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)
    products = np.tensordot(grams, grams, (0, 0))
    by_effects = np.einsum("iab,jcd,bcda->ij", basis, basis, products, optimize=True)
    with_noise = np.einsum("iab,ab->i", basis, grams.sum(axis=0))
    information = np.block([[by_effects, with_noise[:, None]], [with_noise, n_rows]])
    return bool(np.linalg.eigvalsh(information)[0] >= _LEAST_INFORMATION)


def identified_slopes(table: Table, slopes: tuple[Slope, ...], coding: Coding) -> list[int]:
    """The terms of those that are, beside the ones before them. A factor goes whole."""
    grams = np.concatenate(table.collect(partial(group_grams, slopes)))
    terms = [slope.column for slope in slopes]
    kept: list[int] = []
    for column in coding.columns_of(terms):
        tried = kept + [term for term in terms if coding.term_columns[term] == column]
        places = [0, *(1 + terms.index(term) for term in tried)]
        if are_identified(grams[:, places][:, :, places]):
            kept = tried
    return kept
