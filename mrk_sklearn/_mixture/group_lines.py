"""Each group's own line: that of its likeliest class, plus its expected random effects."""

import numpy as np

from .._rows.gaps import is_complete
from .._rows.groups import centered_in_groups, sum_by_unit
from .._rows.table import Block
from .._utils.typing import Array
from .by_row import guess_from_x, prior_by_row
from .model import Model


def group_lines(model: Model, block: Block) -> dict[str, Array]:
    """A group in the class of zeros has an intercept of minus infinity, and so a mean of 0.

    One with no complete row has its class's own line, and one with no class has NaN.
    """
    complete = is_complete(block)
    seen = np.flatnonzero(sum_by_unit(complete, block.group_starts))  # groups with a complete row
    posterior, effects_fit = guess_from_x(prior_by_row, model, block)[block.group_starts], None
    if len(seen):
        expectation = model.expect(block.only(complete))
        posterior[seen], effects_fit = expectation.posterior.T, expectation.fit.effects
    probability, n_lines = posterior.max(axis=1), len(model.coef)
    labels = np.where(np.isnan(probability), -1, posterior.argmax(axis=1))
    own = np.minimum(labels, n_lines - 1)
    intercept, coef = model.intercept[own], model.coef[own]
    if model.effects is not None and effects_fit is not None:
        effects = model.effects.to_user(effects_fit.mean[:, own[seen], np.arange(len(seen))])
        intercept[seen] += effects[0]
        coef[np.ix_(seen, np.array(model.effects.columns, dtype=int))] += effects[1:].T
    intercept[labels == n_lines], coef[labels == n_lines] = -np.inf, 0.0
    intercept[labels < 0], coef[labels < 0] = np.nan, np.nan
    return {"class": labels, "probability": probability, "intercept": intercept, "coef": coef}


def gate_drift(model: Model, block: Block) -> Array:
    """(n,) how far the gate's log odds at each row are from those at its group's mean row."""
    if model.gate_coef is None:
        return np.zeros(len(block.y))
    logits = block.X @ model.gate_coef.T
    return np.ptp(centered_in_groups(logits, block.weight, block.group_starts), axis=0)
