"""A fitted model's results, as tables that can go into a paper."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._checks.arrays import target_name
from .._checks.combinations import check_outside
from .._checks.data import doubts_of_ids, read_ids
from .._checks.factors import doubts_of_factors
from .._checks.outside import read_outside
from .._checks.questions import doubts_of_arguments
from .._checks.weights import doubt_of_frequencies
from .._estimators.summary import formula_intercepts, summarize, term_labels, without_terms
from .._estimators.wrapped import unwrap
from .._fitted.state import load_model
from .._inference.uncertainty import Uncertainty
from .._judge.comparison import Rival
from .._mixture.criteria import CRITERIA, measure_likelihood
from .._mixture.model import Model
from .._rows.groups import spread_to_rows
from .._rows.matrices import side_by_side, squares_about
from .._rows.sampling import summarize_data
from .._rows.table import Block, Table
from .._rows.threads import single_threaded_blas
from .._utils.messages import unused_name, warn_of
from .._utils.typing import Array, Data
from .effects import describe_effects
from .notes import (
    all_rivals,
    bounds_note,
    changed_parts_note,
    derived_notes,
    dispersion_at_floor,
    gaps_note,
    instability_note,
    labels_note,
    regions_note,
    ridge_note,
    selection_note,
)
from .outside import OutsideTables, describe_outside
from .printing import as_html, as_text
from .terms import differences_table, gate_table, joint_tests_table

_N_RESAMPLES = 200


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `report` returns. It prints as text, and shows as HTML in a notebook."""

    classes: pd.DataFrame
    coefficients: pd.DataFrame
    gate: pd.DataFrame | None
    differences: pd.DataFrame
    profile: pd.DataFrame
    fit: pd.DataFrame
    findings: list[str]
    _title: str = field(default="")
    _shared: tuple[Any, ...] = field(default=())
    # A report that an earlier release stored may lack these.
    rivals: pd.DataFrame | None = None
    classification: pd.DataFrame | None = None
    random_effects: pd.DataFrame | None = None
    joint_tests: pd.DataFrame | None = None
    outside: pd.DataFrame | None = None
    outside_differences: pd.DataFrame | None = None
    random_effects_by_class: pd.DataFrame | None = None
    _has_separate_effects: bool = False

    def _sections(self) -> dict[str, pd.DataFrame]:
        is_shared = self.coefficients.index.get_level_values("term").isin(self._shared)
        by_class = [self.profile.loc[k].add_suffix(f" {k}") for k in self.classes.index]
        profile = pd.concat(by_class, axis=1)
        rivals = None if self.rivals is None else self.rivals.drop(columns="cure")
        tables = {
            "Classes": self.classes.drop(columns=self.classes.filter(like="_ci_")),
            "Coefficients": self.coefficients[~is_shared],
            "Shared coefficients": self.coefficients[is_shared][: len(self._shared)].droplevel(0),
            "Is this curve or interaction needed?": self.joint_tests,
            **self._effects_sections(),
            "Membership: log odds against class 0": self.gate,
            "Do the classes differ in this term?": self.differences,
            "Profile, by class": profile,
            "Outside means, if they go with X and y only through the class": self.outside,
            "Do the classes differ in this outside column?": self.outside_differences,
            "Mean posterior of each class, by assigned class": self.classification,
            "Fit": self.fit,
            "Plainer accounts that were tried": rivals,
        }
        return {name: table for name, table in tables.items() if table is not None and len(table)}

    def _effects_sections(self) -> dict[str, pd.DataFrame | None]:
        first, by_class = self.random_effects, self.random_effects_by_class
        if first is None or by_class is None or not self._has_separate_effects:
            return {"Random effects": first}
        correlations = first.drop(columns=by_class.columns) if len(first) > 1 else None
        return {"Random effects, by class": by_class, "Their correlations": correlations}

    def __repr__(self) -> str:
        return as_text(self._title, self._sections(), self.findings)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._sections(), self.findings)


def report(
    fitted: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    group_ids: Data = None,
    *,
    confidence: float = 0.95,
    method: str = "information",
    outside: Data = None,
    known_classes: Data = None,
) -> Report:
    """Who is in each class, how the classes differ, and how sure all that is.

    Parameters
    ----------
    fitted : estimator
        A latent class regressor, alone or inside any nesting of `Pipeline`, fitted searches and
        `TransformedTargetRegressor`. The report is in the columns and units that reach it.
    X, y, sample_weight, group_ids
        The data that it was fitted to.
    confidence : float, default=0.95
        The level of the intervals.
    method : {"information", "sandwich", "bootstrap"}, default="information"
        As in `summary`.
    outside : data frame, optional
        Columns that the model did not see, with a row for each row of X; or for each group, with
        the ids as a named index. Values may be missing. Each class's means and shares of levels are
        corrected for misclassification, by the method of Bolck, Croon and Hagenaars. That assumes
        that within a class, such a column says nothing of X and y.
    known_classes : array-like of int, optional
        As in `summary`.

    Returns
    -------
    Report
        With the data frames `classes`, `coefficients`, `differences`, `profile`, `classification`,
        `fit` and `rivals`, and the list `findings`. Also `gate`, `random_effects` (of class 0),
        `random_effects_by_class` and the `joint_tests` of curves and interactions, which are None
        if the model has none; and `outside` and `outside_differences`, which are None unless
        `outside` is given.
    """
    inner = unwrap(fitted, X, y)
    estimator, coding = inner.estimator, inner.coding
    with single_threaded_blas():
        table = estimator._read_with_known(
            inner.X, inner.y, sample_weight, group_ids, known_classes
        )
        uncertainty = estimator._uncertainty(table, confidence, method, _N_RESAMPLES, None)
        doubts = doubts_of_arguments(estimator, table, method)
        described = OutsideTables()
        if outside is not None:
            check_outside(uncertainty.structure)
            columns, of_columns = read_outside(outside, X, table, group_ids)
            described = describe_outside(uncertainty, columns)
            doubts += [*of_columns, *described.doubts]
        warn_of(doubts)
        # The findings repeat those of which the fit, or the reading of the table, has warned.
        if group_ids is not None:
            doubts += doubts_of_ids(read_ids(group_ids)[1])
        if table.is_weighted:
            doubts += doubt_of_frequencies(table, summarize_data(table))
        model, structure = load_model(estimator), uncertainty.structure
        coefficients, unidentified = summarize(uncertainty, coding)
        gate, separated = gate_table(uncertainty, coding)
        at_floor = dispersion_at_floor(table, model)
        tally = table.total(partial(_tally, model, estimator._labels_nearest))
        shared, terms = term_labels(coding, structure.shared_columns, False), coding.plain_names
        shown = np.array(coding.terms_of(structure.columns_in_use(coding)), dtype=int)
        names = [*(terms[j] for j in shown), unused_name(target_name(y), terms)]
        profile = _profile(table, model, shown, names)
        title = (
            f"{type(estimator).__name__}: {len(model.shares)} classes of {tally.n_rows:,} rows. "
            f"Errors by the {method}; {100 * confidence:g}% intervals."
        )
        # The level is shown with the random effects.
        parts = [part for part in getattr(estimator, "noise_parts_", ()) if part != "level"]
        if parts:
            title += f" The noise has: {', '.join(parts).replace('_', ' ')}."
        if zero_share := getattr(estimator, "zero_share_", 0.0):
            title += f" {zero_share:.1%} of the rows are extra zeros."
        effects = describe_effects(table, uncertainty, coding)
        fit = _fit_table(table, model, estimator.n_parameters_, tally)
        rivals, unwarned = all_rivals(
            estimator, table, fit["log_likelihood"].item(), fit["bic"].item()
        )
        findings = [
            *gaps_note(inner, table, sample_weight),
            *doubts,
            *doubts_of_factors(estimator._as_frame(inner.X, reset=False), coding),
            *estimator._unconverged(),
            *estimator._doubts,
            *unwarned,
            *estimator._notes,
            *instability_note(estimator),
            *changed_parts_note(estimator),
            *bounds_note(table, model, structure),
            *ridge_note(structure),
            *selection_note(structure, coding),
            *derived_notes(estimator, coding),
            *unidentified,
            *separated,
            *at_floor,
            *effects.findings,
            *described.notes,
            *regions_note(uncertainty, coding),
            *labels_note(tally.relabelled_weight, tally.labelled_weight),
        ]
        return Report(
            classes=_class_table(estimator, uncertainty, tally, table.has_groups),
            coefficients=coefficients,
            gate=gate,
            differences=differences_table(uncertainty, coding),
            profile=without_terms(profile, formula_intercepts(uncertainty, coding)),
            fit=fit,
            findings=list(dict.fromkeys(findings)),
            rivals=_rival_table(rivals),
            classification=_classification(tally),
            random_effects=effects.of_first_class,
            random_effects_by_class=effects.by_class,
            joint_tests=joint_tests_table(uncertainty, coding),
            outside=described.means,
            outside_differences=described.differences,
            _title=title,
            _has_separate_effects=model.effects is not None and model.effects.scale is not None,
            _shared=tuple(term for k, term in coefficients.index if k == 0 and term in shared),
        )


class _Tally(NamedTuple):
    """A unit is a group, or else a single row."""

    n_rows: int
    n_units: float
    entropy: float
    labelled_rows: Array  # by class, as are the next two
    labelled_units: Array
    labelled_weight: Array  # of those units
    posterior: Array  # (labels, classes) summed over them
    relabelled_weight: Array  # by label, of the units that are likelier in another class


def _tally(model: Model, nearest: bool, block: Block) -> _Tally:
    posterior, weight = model.expect(block).posterior, model.unit_weights(block)
    likeliest, row_labels = posterior.argmax(axis=0), model.label(block, nearest)
    labels = row_labels if block.group_starts is None else likeliest
    classes, is_counted = np.arange(len(posterior))[:, None], block.weight > 0
    is_own = labels == classes
    return _Tally(
        n_rows=is_counted.sum(),
        n_units=weight.sum(),
        entropy=-float(xlogy(posterior, posterior).sum(axis=0) @ weight),
        labelled_rows=((row_labels == classes) & is_counted).sum(axis=1),
        labelled_units=(is_own & (weight > 0)).sum(axis=1),
        labelled_weight=is_own @ weight,
        posterior=(is_own * weight) @ posterior.T,
        relabelled_weight=(is_own & (labels != likeliest)) @ weight,
    )


def _classification(tally: _Tally) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):  # a class may label no row
        means = tally.posterior / tally.labelled_weight[:, None]
    return pd.DataFrame(means).rename_axis(index="assigned", columns="class")


def _rival_table(rivals: list[Rival]) -> pd.DataFrame:
    types = {"n_classes": int, "bic": float, "charge": float, "stands": bool, "cure": str}
    table = pd.DataFrame(rivals, columns=Rival._fields).set_index("name").rename_axis("rival")
    table = table[list(types)].astype(types).sort_values("bic")
    return table[~table.index.duplicated()]  # two kinds can lead to one account


def _class_table(
    estimator: Any, uncertainty: Uncertainty, tally: _Tally, has_groups: bool
) -> pd.DataFrame:
    intervals = {"share": uncertainty.shares()}
    for name, attribute in (("noise", "noise_std_"), ("dispersion", "dispersion_")):
        if getattr(estimator, attribute, None) is not None:
            intervals[name] = uncertainty.noise(getattr(estimator, attribute))
    suffixes = {"estimate": "", "error": "_std_error", "low": "_ci_low", "high": "_ci_high"}
    columns = {
        name + suffix: pd.Series(getattr(interval, part))
        for name, interval in intervals.items()
        for part, suffix in suffixes.items()
    }
    counts = {
        "rows": tally.labelled_rows,
        **({"groups": tally.labelled_units} if has_groups else {}),
        "mean_posterior": np.diag(_classification(tally)),
    }
    return pd.DataFrame(columns).assign(**counts).rename_axis("class")


def _profile(table: Table, model: Model, terms: Array, names: list[Any]) -> pd.DataFrame:
    """Of those terms and then y. Two passes, so that a large offset costs no precision."""
    moments = partial(_moments, model, terms)
    sums = table.total(partial(moments, None))
    responsibility = np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)
    mean = sums[:, :-1] / responsibility
    spread = np.sqrt(table.total(partial(moments, np.nan_to_num(mean))) / responsibility)
    index = pd.MultiIndex.from_tuples(
        [(k, name) for k in range(len(mean)) for name in names], names=["class", "term"]
    )
    return pd.DataFrame({"mean": mean.ravel(), "std": spread.ravel()}, index=index)


def _moments(model: Model, terms: Array, mean: Array | None, block: Block) -> Array:
    expectation = model.expect(block)
    responsibility = spread_to_rows(expectation.posterior, block.group_starts, len(block.y)).copy()
    responsibility[: len(model.coef)] = expectation.membership
    rows = block.weight > 0
    responsibility = (responsibility * block.weight)[:, rows]
    values = side_by_side([block.X[:, terms], block.y[:, None]])[rows]
    if mean is None:
        return np.column_stack([responsibility @ values, responsibility.sum(axis=1)])
    with np.errstate(over="ignore", invalid="ignore"):
        by_class = zip(responsibility, mean, strict=True)
        return np.array([squares_about(values, own, center) for own, center in by_class])


def _fit_table(table: Table, model: Model, n_parameters: int, tally: _Tally) -> pd.DataFrame:
    likelihood, n_classes = measure_likelihood(table, model), len(model.shares)
    bic, aic, icl = (likelihood.criterion(name, n_parameters) for name in CRITERIA)
    by_groups = likelihood._replace(total_weight=tally.n_units).criterion("bic", n_parameters)
    clarity = 1 - tally.entropy / (tally.n_units * np.log(n_classes)) if n_classes > 1 else np.nan
    row = {
        "log_likelihood": likelihood.total,
        "n_parameters": n_parameters,
        "aic": aic,
        "bic": bic,
        **({"bic_by_groups": by_groups} if table.has_groups else {}),
        "adjusted_bic": likelihood.criterion("adjusted_bic", n_parameters),
        "icl": icl,
        "relative_entropy": clarity,
    }
    return pd.DataFrame([row])
