"""Sparse terms that others span, as the sites of a region span that region."""

import numpy as np

from .._mixture.scaling import Scaling
from .._mixture.terms import Basis
from .._rows.matrices import is_mostly_filled, weighted_products
from .._rows.table import Block
from .._utils.seeds import private_rng
from .._utils.typing import Array

_UNRESOLVED = 1e-7  # of a term's sum of squares: with less left, steps and errors lose their digits
_EXACT = 1e-9  # of a term's size


def without_aliases(scaling: Scaling, sample: Block) -> Scaling | None:
    """A term that earlier ones span is dropped, as in R. Under a ridge it is only not counted.

    None if some term is nearly spanned, as a time stamp is beside a flag for its rows. Only dense
    terms can be whitened to resolve that.
    """
    assert scaling.basis is not None
    to_columns, to_terms, _ = scaling.basis
    is_shared = np.zeros(scaling.n_terms, bool) if scaling.shared is None else scaling.shared
    terms = scaling.lines.apply(sample.X) @ to_columns
    gram = weighted_products(terms, sample.weight, terms)
    # The first to be kept is the constant, then filled terms, sparse ones, and shared ones.
    is_sparse = ~is_mostly_filled(terms)
    is_constant = (np.arange(len(gram)) == len(gram) - 1) & scaling.lines.constant
    aliased = _spanned_by_earlier(gram, np.lexsort((~is_constant, is_sparse, is_shared)))
    if not aliased.any():
        return scaling
    kept = np.flatnonzero(~aliased)
    if not len(kept):
        return None
    stand_ins = np.linalg.solve(gram[kept][:, kept], gram[kept][:, aliased])

    # A Gram matrix has half the digits of the rows, so these confirm it, for one random mix.
    mix = np.zeros(len(gram))
    mix[aliased] = private_rng().standard_normal(aliased.sum())
    size = np.linalg.norm(terms @ mix)
    mix[kept] = -stand_ins @ mix[aliased]
    if np.linalg.norm(terms @ mix) > _EXACT * size:
        return None
    if scaling.structure.alpha:
        return scaling._replace(basis=Basis(to_columns, to_terms, aliased))
    basis = Basis(to_columns[:, kept], to_terms[:, kept] + to_terms[:, aliased] @ stand_ins.T)
    return scaling._replace(basis=basis, shared=is_shared[kept] if is_shared[kept].any() else None)


def _spanned_by_earlier(gram: Array, order: Array) -> Array:
    """A mask of the terms that Cholesky's factorisation, in that order, finds to add nothing."""
    gram, is_spanned = gram[order][:, order], np.zeros(len(order), dtype=bool)
    factor = np.zeros(gram.shape)
    for j, term in enumerate(order):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        is_spanned[term] = rest[0] <= _UNRESOLVED * gram[j, j]
        if not is_spanned[term]:
            factor[j:, j] = rest / np.sqrt(rest[0])
    return is_spanned
