"""Each group's own line: that of its likeliest class, plus its expected random effects."""

import numpy as np

from .._rows.groups import centered_in_groups
from .._rows.table import Block
from .._utils.typing import Array
from .model import Model


def group_lines(model: Model, block: Block) -> dict[str, Array]:
    """A group in the class of zeros has an intercept of minus infinity, and so a mean of 0."""
    expectation = model.expect(block)
    labels, n_lines = expectation.posterior.argmax(axis=0), len(model.coef)
    own = np.minimum(labels, n_lines - 1)
    intercept, coef = model.intercept[own], model.coef[own]
    if model.effects is not None and expectation.fit.effects is not None:
        effects = model.effects.to_user(expectation.fit.effects.mean[:, own, np.arange(len(own))])
        intercept += effects[0]
        coef[:, list(model.effects.columns)] += effects[1:].T
    intercept[labels == n_lines], coef[labels == n_lines] = -np.inf, 0.0
    probability = expectation.posterior.max(axis=0)
    return {"class": labels, "probability": probability, "intercept": intercept, "coef": coef}


def gate_drift(model: Model, block: Block) -> Array:
    """(n,) how far the gate's log odds at each row are from those at its group's mean row."""
    if model.gate_coef is None:
        return np.zeros(len(block.y))
    logits = block.X @ model.gate_coef.T
    return np.ptp(centered_in_groups(logits, block.weight, block.group_starts), axis=0)
