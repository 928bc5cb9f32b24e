"""What a model says of each row of a block, where some rows have missing values.

An incomplete row gets a *blank*: NaN, or as a label -1. But a class belongs to a whole group, and
can be guessed from X alone.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._rows.gaps import has_all_of_x, is_complete
from .._rows.groups import spread_to_rows
from .._rows.table import UNKNOWN, Block
from .._utils.typing import Array
from .model import Model
from .prediction import without_censoring_codes

Question: TypeAlias = Callable[[Model, Block], Array]  # with an answer for each row, on axis 0


def prior_by_row(model: Model, block: Block) -> Array:
    return model.prior(block).T


def posterior_by_row(model: Model, block: Block) -> Array:
    return model.posterior(block).T


def likeliest_before_y(model: Model, block: Block) -> Array:
    return model.prior(block).argmax(axis=0)


def around_gaps(question: Question, from_x: Question | None, model: Model, block: Block) -> Array:
    """The answers of the complete rows, as if they were the only ones.

    A question of the class comes with its form `from_x` alone. The other rows then take the answer
    of their group's complete rows, or else that of the group's rows that have all of X.
    """
    if (complete := is_complete(block)).all():
        return question(model, block)
    answers = _answers(question, model, block, complete)
    if from_x is None:
        return answers
    of_group, guessed = _shared_in_groups(answers, block), guess_from_x(from_x, model, block)
    answers[~complete] = np.where(of_group >= 0, of_group, guessed)[~complete]  # no blank is >= 0
    return answers


def guess_from_x(question: Question, model: Model, block: Block) -> Array:
    """For each row, the answer of its group's rows that have all of X; or a blank."""
    block = without_censoring_codes(model.family, block)._replace(values=Block.of(block.X).values)
    return _shared_in_groups(_answers(question, model, block, has_all_of_x(block)), block)


def labels_around_gaps(label: Question, model: Model, block: Block) -> Array:
    """For the rows of a fit. A missing weight counts as 0, and a known class always holds."""
    block = block.with_values(sample_weight=np.nan_to_num(block.weight))
    labels = around_gaps(label, likeliest_before_y, model, block)
    return np.where(block.known == UNKNOWN, labels, block.known.astype(labels.dtype))


def _answers(question: Question, model: Model, block: Block, is_asked: Array) -> Array:
    """With blanks for the other rows. If none is asked, a made-up one shows their shape."""
    asked = block.only(is_asked) if is_asked.any() else Block.of(np.zeros((1, block.X.shape[1])))
    given = question(model, asked)[: is_asked.sum()]
    blank = np.nan if given.dtype.kind == "f" else -1
    answers = np.full((len(is_asked), *given.shape[1:]), blank, given.dtype)
    answers[is_asked] = given
    return answers


def _shared_in_groups(answers: Array, block: Block) -> Array:
    """A group's rows agree, but for blanks and the -1 of outliers, which a maximum passes over."""
    if block.group_starts is None:
        return answers
    by_group = np.fmax.reduceat(answers, block.group_starts, axis=0)
    return spread_to_rows(by_group.T, block.group_starts, len(answers)).T
