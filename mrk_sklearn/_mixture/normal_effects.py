"""Random effects under normal noise, which integrate out in closed form.

A group has the effects' terms W, residuals r, and a diagonal matrix P of its rows' precisions. All
follows from the small sums G = W'PW and W'Pr, so its own covariance matrix is never built. With the
root R, and A = I + R G R:

    u = A⁻¹ R W'Pr                  the likeliest effects are R u
    log-likelihood = (that of the residuals r - W R u) - u'u / 2 - log det A / 2

In subscripts, a to d run over the effects, k over all the lines, g over groups and n over rows.
"""

import numpy as np

from .._families.base import Derivatives, standardized
from .._families.gaussian import LOG_ROOT_TWO_PI
from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .prediction import EffectsFit, LineFit, Observed, Prediction


def integrate_normal_effects(prediction: Prediction, observed: Observed) -> LineFit:
    assert prediction.effects is not None
    starts, repeats, shape = observed.group_starts, observed.repeats, prediction.scale.shape
    n_effects, n_rows = prediction.effect_terms.shape
    # Each line is worked in the units of its own noise, in which no square overflows.
    unit, scale = prediction.scale[..., None], prediction.row_scale
    root = prediction.effects.roots / unit[..., None]
    root = root.reshape(-1, n_effects, n_effects)
    terms = prediction.effect_terms * (unit.flat[0] / scale.reshape(len(root), -1)[0])
    residuals = standardized(observed.target.y, prediction.lines, scale).reshape(-1, n_rows)

    def moments_of(values: Array) -> Array:
        return sum_by_unit((terms * repeats)[:, None] * values, starts)

    def by_mixture(values: Array) -> Array:
        return values.reshape(*values.shape[:-2], *shape, -1)

    gram = moments_of(terms)
    inner = np.einsum("kac,cbkg->abkg", root, np.einsum("cdg,kdb->cbkg", gram, root))
    inverse, log_determinant = _invert(inner + np.eye(n_effects)[:, :, None, None])
    gain = np.einsum("kac,cbkg->abkg", root, inverse)
    standard_effects = np.einsum("abkg,akg->bkg", gain, moments_of(residuals))
    effects = np.einsum("kab,bkg->akg", root, standard_effects)
    residuals -= np.einsum("an,akn->kn", terms, spread_to_rows(effects, starts, n_rows))

    squares = by_mixture(residuals * residuals)
    log_density = -0.5 * squares - (np.log(scale) + LOG_ROOT_TWO_PI)
    log_likelihood = sum_by_unit(log_density * repeats, starts)
    log_likelihood -= by_mixture((standard_effects**2).sum(axis=0) + log_determinant) / 2

    covariance = np.einsum("ackg,kcb->abkg", gain, root)
    by_row = spread_to_rows(covariance, starts, n_rows)
    leverage = by_mixture(np.einsum("abn,abkn->kn", terms[:, None] * terms, by_row))
    explained = np.einsum("acg,cbkg->abkg", gram, np.einsum("cdkg,dbg->cbkg", covariance, gram))
    with np.errstate(over="ignore"):  # only in the user's units, where such entries are not read
        derivatives = Derivatives(
            log_density, by_mixture(residuals) / scale, scale**-2.0, squares + leverage - 1
        )
        fit = EffectsFit(
            mean=by_mixture(effects) * unit,
            score=by_mixture(moments_of(residuals)) / unit,
            information=by_mixture(gram[:, :, None] - explained) / unit / unit,
            covariance=by_mixture(covariance) * unit**2,
        )
    return LineFit(log_likelihood, None, derivatives, fit)


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants along the first two axes, of matrices that are at least I.

    This is the sweep operator. On many tiny matrices it is far faster than LAPACK.
    """
    log_determinant = np.zeros(matrices.shape[2:])
    for j in range(len(matrices)):
        pivot = np.maximum(matrices[j, j], 1.0)
        row = matrices[j] / pivot
        matrices -= matrices[j][:, None] * row
        matrices[j], matrices[:, j], matrices[j, j] = row, row, -1 / pivot
        log_determinant += np.log(pivot)
    return -matrices, log_determinant
