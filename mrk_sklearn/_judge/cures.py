"""A change to a model, as code that can be pasted and as what that code does to the rows.

The code is an expression in `model`, the latent class estimator, and takes its place.
"""

from typing import Any, NamedTuple

import numpy as np

from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.matrices import side_by_side
from .._rows.table import Block, with_column
from .._search.settings import COLUMN_LISTS
from .._utils.typing import Array, Matrix

# The parameters that mean the same to every estimator, and that a change to another keeps.
_COMMON_PARAMETERS = (
    "gate",
    *COLUMN_LISTS,
    "weighting",
    "effects_variance",
    "missing",
    "fit_intercept",
    "alpha",
    "select_features",
    "criterion",
    "max_classes",
    "n_init",
    "max_iter",
    "tol",
    "n_jobs",
    "verbose",
    "random_state",
)


class NewColumn(NamedTuple):
    """The offset in another form, or else a last column of trials."""

    arguments: str  # of FunctionTransformer, as code
    values: Array  # (n,) on the sample
    replaces: int | None = None  # the term of the offset

    def apply(self, structure: Structure, X: Matrix) -> tuple[Structure, Matrix]:
        if self.replaces is not None:
            return structure, with_column(X.astype(np.float64), self.replaces, self.values)
        structure = structure._replace(
            line_columns=np.append(structure.line_columns, False),
            gate_columns=np.append(structure.gate_columns, False),
            shared_columns=np.append(structure.shared_columns, False),
            trials_column=X.shape[1],
        )
        return structure, side_by_side([X, self.values[:, None]])

    def as_code(self, coding: Coding) -> str:
        """A transformer that leaves every column its position and its name."""
        column, end = 0, coding.n_columns
        before, after = f"slice(0, {end})", None
        if self.replaces is not None:
            [column] = coding.columns_of([self.replaces])
            before, after = f"slice(0, {column})", f"slice({column + 1}, {end})"
        steps = f"('passthrough', {before}), (FunctionTransformer({self.arguments}), [{column}])"
        steps += f", ('passthrough', {after})" if after else ""
        if not (coding.names or coding.factors):
            return f"make_column_transformer({steps})"
        steps += ", verbose_feature_names_out=False"
        return f"make_column_transformer({steps}).set_output(transform='pandas')"


class NewTarget(NamedTuple):
    functions: str  # the arguments of TransformedTargetRegressor, as code
    values: Array


class Change(NamedTuple):
    structure: Structure  # with the terms as they were
    options: dict[str, Any]  # the estimator's parameters that say so
    coding: Coding | None = None  # with other derived terms
    column: NewColumn | None = None
    target: NewTarget | None = None
    estimator: str | None = None  # the name of a class to use instead

    def apply(self, block: Block) -> tuple[Structure, Block]:
        structure, X = self.structure, block.X
        if self.coding is not None:
            structure, X = structure.under(self.coding), self.coding.all_terms(X)
        if self.column is not None:
            structure, X = self.column.apply(structure, X)
        if self.target is not None:
            block = block.with_values(y=self.target.values)
        return structure, block._replace(X=X)

    def as_code(
        self, options: dict[str, Any], given: dict[str, Any], coding: Coding, is_sparse: bool
    ) -> str:
        """With more `options`. `given` are the user's parameters that differ from the defaults."""
        values = {name: repr(value) for name, value in (self.options | options).items()}
        if self.estimator is not None:
            common = [name for name in _COMMON_PARAMETERS if name in given and name not in values]
            values |= {name: _given_as_code(name, given[name]) for name in common}
            if self.column is not None:  # a new last column would shift a negative position
                lists = [name for name in common if name in COLUMN_LISTS]
                values |= {name: repr(_from_start(given[name], coding.n_columns)) for name in lists}
        arguments = ", ".join(f"{name}={value}" for name, value in values.items())
        code = f"model.set_params({arguments})" if arguments else "model"
        if self.estimator is not None:
            code = f"{self.estimator}({arguments})"
        if self.target is not None:
            code = f"TransformedTargetRegressor({code}, {self.target.functions})"
        steps = [] if self.column is None else [self.column.as_code(coding)]
        if is_sparse and not coding.factors and (self.column or self.coding):
            steps.insert(0, "FunctionTransformer(lambda X: X.toarray())")
        return f"make_pipeline({', '.join(steps)}, {code})" if steps else code


def as_arguments(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def _from_start(columns: Any, n_columns: int) -> Any:
    """A name or a position, or lists of them, with no position counted from the end."""
    if isinstance(columns, str):
        return str(columns)
    if np.iterable(columns):
        return [_from_start(each, n_columns) for each in columns]
    return None if columns is None else int(columns) % n_columns


def _given_as_code(name: str, value: Any) -> str:
    """Only the plainest values are written out."""
    is_literal = value is None or type(value) in (bool, int, float, str)
    return repr(value) if is_literal else f"model.{name}"
