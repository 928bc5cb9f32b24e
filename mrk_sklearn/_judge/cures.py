"""A change to a model, as code that can be pasted and as what that code does to the rows.

The code is an expression in `model`, the latent class estimator, and takes its place.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.table import Block
from .._utils.typing import Array

# The parameters that mean the same to every estimator, and that a change to another keeps.
# Those that name columns are kept by `Change.roles`.
_COMMON_PARAMETERS = (
    "gate",
    "random_effects",
    "weighting",
    "fit_intercept",
    "alpha",
    "criterion",
    "max_classes",
    "n_init",
    "max_iter",
    "tol",
    "n_jobs",
    "verbose",
    "random_state",
)


class NewColumns(NamedTuple):
    transformer: str  # as code
    inputs: list[int]  # terms
    values: Array  # (n, m) what it gives on the sample
    may_be_shared: bool = True  # not if m could be another on all the rows; those come last


class NewTarget(NamedTuple):
    functions: str  # the arguments of TransformedTargetRegressor, as code
    values: Array


class Change(NamedTuple):
    structure: Structure  # with the columns as they were
    options: dict[str, Any]  # the estimator's parameters that say so
    added: Sequence[NewColumns] = ()  # after the columns of X
    replaced: Sequence[NewColumns] = ()  # in place of their inputs, and first; not with `added`
    target: NewTarget | None = None
    estimator: str | None = None  # the name of a class to use instead

    def apply(self, block: Block) -> tuple[Structure, Block]:
        """A new column has the role of its first input."""
        structure = self.structure
        if self.target is not None:
            block = block.with_values(y=self.target.values)
        if not (self.added or self.replaced):
            return structure, block
        gone = [new.inputs[0] for new in self.replaced]
        kept = [
            NewColumns("", [j], block.X[:, [j]]) for j in range(block.X.shape[1]) if j not in gone
        ]
        parts = [*self.replaced, *kept, *self.added]
        sources = [part.inputs[0] for part in parts for _ in range(part.values.shape[1])]
        offset, trials = (
            None if j is None else sources.index(j)
            for j in (structure.offset_column, structure.trials_column)
        )
        trials = self.options.get("trials_feature", trials)
        is_usable = np.arange(len(sources)) != trials
        may_be_shared = [part.may_be_shared for part in parts for _ in range(part.values.shape[1])]
        structure = structure._replace(
            line_columns=structure.line_columns[sources] & is_usable,
            gate_columns=structure.gate_columns[sources] & is_usable,
            shared_columns=structure.shared_columns[sources] & is_usable & may_be_shared,
            offset_column=offset,
            trials_column=trials,
        )
        X = np.hstack([part.values for part in parts], dtype=np.float64)
        return structure, block._replace(X=X)

    def _term_columns(self, coding: Coding) -> Array:
        """`Coding.term_columns` after the change, in which each new column is one term."""
        gone = coding.columns_of(new.inputs[0] for new in self.replaced)
        kept = np.delete(np.bincount(coding.term_columns, minlength=coding.n_columns), gone)
        replacing = [1] * sum(new.values.shape[1] for new in self.replaced)
        added = [1] * sum(new.values.shape[1] for new in self.added)
        n_terms = [*replacing, *kept, *added]
        return np.repeat(np.arange(len(n_terms)), n_terms)

    def roles(self, block: Block, coding: Coding) -> dict[str, Any]:
        """The parameters that name columns, by their positions after the change."""
        structure, columns = self.apply(block)[0], self._term_columns(coding)
        roles: dict[str, Any] = {
            name: np.unique(columns[mask]).tolist()
            for name, mask in [
                ("gate_features", structure.gate_columns & ~structure.line_columns),
                ("shared_features", structure.shared_columns),
            ]
            if mask.any()
        }
        singles = {
            "offset_feature": structure.offset_column,
            "trials_feature": structure.trials_column,
        }
        return roles | {name: int(columns[j]) for name, j in singles.items() if j is not None}

    def as_code(
        self, options: dict[str, Any], given: dict[str, Any], coding: Coding, is_sparse: bool
    ) -> str:
        """With more `options`. `given` are the user's parameters that differ from the defaults."""
        values = {name: repr(value) for name, value in (self.options | options).items()}
        if self.estimator is not None:
            common = [name for name in _COMMON_PARAMETERS if name in given and name not in values]
            values |= {name: _given_as_code(name, given[name]) for name in common}
        arguments = ", ".join(f"{name}={value}" for name, value in values.items())
        code = f"model.set_params({arguments})" if arguments else "model"
        if self.estimator is not None:
            code = f"{self.estimator}({arguments})"
        if self.target is not None:
            code = f"TransformedTargetRegressor({code}, {self.target.functions})"
        steps = [
            f"({new.transformer}, {coding.keys_of(new.inputs)!r})"
            for new in (*self.added, *self.replaced)
        ]
        if not steps:
            return code
        kept = f"('passthrough', slice(0, {coding.n_columns}))"
        steps = [kept, *steps] if self.added else [*steps, "remainder='passthrough'"]
        is_frame = bool(coding.names or coding.factors)
        if is_frame:  # an array needs the prefixes: scikit-learn 1.6 starts every step at x0
            steps.append("verbose_feature_names_out=False")
        transformer = f"make_column_transformer({', '.join(steps)})"
        if self.replaced or is_frame:  # a spline's terms are known by name
            transformer += ".set_output(transform='pandas')"
        first = "FunctionTransformer(lambda X: X.toarray()), " * is_sparse
        if coding.factors and not coding.names:  # nested transformers need names that are text
            first = "FunctionTransformer(lambda X: X.rename(columns=str)), "
        return f"make_pipeline({first}{transformer}, {code})"


def as_arguments(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def _given_as_code(name: str, value: Any) -> str:
    """A classifier or a generator cannot be written out."""
    is_literal = value is None or type(value) in (bool, int, float, str)
    return repr(value) if is_literal else f"model.{name}"
