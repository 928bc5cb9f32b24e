"""The table of rivals: the ordinary extensions of a model, for which classes may be standing in.

Each function takes a mixture with few classes and plain noise, and yields what it would try on it.
`fitting.py` fits them, and `comparison.py` compares them with the classes.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._mixture.identification import identifies_slopes
from .._mixture.mixture import Mixture
from .._mixture.prediction import sides_of
from .._mixture.price import bic_price
from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.table import column_of
from .._search.candidates import POINT_MASS_RATIO, Candidate
from .._search.random_effects import LEAST_Z_SCORE, best_slope, evidence_of_intercept
from .._search.sample import Sample
from .._search.settings import Settings
from .._utils.messages import unused_name
from .cures import Change, NewColumn, NewTarget
from .duplicates import count_patches
from .terms import Menu, Picks, bendable_columns, pick_terms, scanned_columns

_MAX_COUNT_VALUES = 30
_MAX_NEW_SLOPES = 4  # their covariance grows with the square of their number
_FEWEST_PILED = 5
_WITHIN_REACH = 3.0  # standard deviations from a line
_TOO_MANY_ZEROS = "y has more zeros than its classes explain, and fits better with"


class Case(NamedTuple):
    """What is being judged."""

    fitted: Candidate
    settings: Settings
    y_range: tuple[float, float]  # on all the rows
    bic: float
    fallback_bic: float  # of the fit that "auto" gives if it may overrule this one; or else -inf

    @property
    def coding(self) -> Coding:
        return self.settings.coding

    def name(self, columns: Iterable[int], joint: str = ", ") -> str:
        return joint.join(str(self.coding.column_names[j]) for j in columns)


class Extension(NamedTuple):
    name: str  # it follows "one line with"
    change: Change
    charge: float = 0.0  # for what no count of parameters shows, in the table's log-likelihood
    log_choices: float = 0.0  # log m, if it is the best of m
    is_promising: bool = True  # if not, only a report fits it
    log_jacobian: float = 0.0  # of a new target
    reason: str = ""  # what the model misreads, if it does
    # A count or a bound has a probability. A density compares with it only at this scale or above.
    least_scale: float = 0.0

    @property
    def is_comparable(self) -> bool:
        """With the classes, by BIC. One that is not stands on its `reason` alone."""
        return self.least_scale < np.inf


def noise_shape(case: Case, fewer: Candidate) -> Iterator[Extension]:
    may_be_flexible = fewer.mixture.family.is_additive and not fewer.mixture.has_random_slopes
    if may_be_flexible and not case.settings.flexible:
        n_lines = len(case.fitted.mixture.coef) - count_patches(case.fitted)
        is_likely_number = len(fewer.mixture.coef) in (fewer.sample.fewest_classes, n_lines)
        is_promising = is_likely_number and not case.fitted.is_well_separated
        change = Change(fewer.sample.structure, {"noise": "flexible"})
        yield Extension("flexible noise", change, is_promising=is_promising)


def overdispersion(case: Case, fewer: Candidate) -> Iterator[Extension]:
    structure = fewer.sample.structure
    if structure.family == "poisson":
        family = "negative_binomial"
    elif structure.family == "binomial" and np.max(fewer.sample.design.observed.target.trials) > 1:
        family = "beta_binomial"
    else:
        return
    yield Extension("overdispersion", Change(structure._replace(family=family), {"family": family}))


def random_effects(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """An intercept for each group, or one more slope. A user who declined them is not warned."""
    sample, structure = fewer.sample, fewer.sample.structure
    if sample.block.group_starts is None or case.settings.tries_effects:
        return
    evidence, charge = 0.0, _gain_from_repeats(sample)
    is_welcome = case.settings.given.get("random_effects", "auto") is not None
    if not structure.has_effects and (evidence := evidence_of_intercept(fewer)):
        change = Change(structure._replace(effect_columns=()), {"random_effects": "intercept"})
        is_promising = evidence > LEAST_Z_SCORE and is_welcome
        yield Extension(
            "a random intercept for each group", change, charge, is_promising=is_promising
        )
    if (slope := best_slope(fewer)) is None:
        return
    terms = case.coding.terms_of(case.coding.columns_of([slope.column]))  # a factor goes whole
    columns = (*(structure.effect_columns or ()), *terms)
    if len(terms) <= _MAX_NEW_SLOPES and identifies_slopes(sample.block, columns):
        options: dict[str, Any] = {"random_effects": case.coding.keys_of(columns)}
        options |= {"noise": "auto"} if case.settings.flexible else {}
        change = Change(structure._replace(effect_columns=columns), options)
        name = f"a random intercept and slope in {case.name(case.coding.columns_of(columns))}"
        n_new_effects = len(terms) + (not structure.has_effects)
        is_promising = max(evidence, slope.evidence) > LEAST_Z_SCORE and is_welcome
        log_choices = float(np.log(slope.n_columns))
        yield Extension(name, change, charge * n_new_effects, log_choices, is_promising)


def separate_effects(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """A class whose groups vary more than the others' is cut into several by tied effects."""
    sample, mixture, settings = fewer.sample, fewer.mixture, case.settings
    if mixture.effects is None or len(mixture.coef) == 1:
        return
    if not (mixture.has_separate_effects or settings.tries_scales):
        structure = sample.structure._replace(separates_effects=True)
        change = Change(structure, {"effects_variance": "separate"})
        is_welcome = "effects_variance" not in settings.given
        yield Extension("random effects of different sizes", change, is_promising=is_welcome)


def _gain_from_repeats(sample: Sample) -> float:
    """What one random effect gains by following the noise of rows that weights repeat.

    With w repeats, a group's score has w times the variance that they claim: a gain of (w - 1) / 2.
    """
    observed = sample.design.observed
    return float(observed.unit_weight @ observed.extra_repeats / 2 / sample.fraction)


def extra_zeros(case: Case, fewer: Candidate) -> Iterator[Extension]:
    structure, has_zeros = fewer.sample.structure, case.y_range[0] == 0
    is_yes_no = case.y_range[1] <= 1  # whose zeros the line can explain by itself
    if fewer.mixture.family.is_continuous or structure.outliers or is_yes_no or not has_zeros:
        return
    if structure.zero_class and fewer.sample.block.group_starts is None:
        return
    change = Change(structure._replace(outliers=True, zero_class=False), {"zero_inflated": "rows"})
    yield Extension("extra zeros at single rows", change)


def unexplained_zeros(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """No class of whole groups can take scattered zeros, so they bend every line instead."""
    fitted, block = case.fitted, case.fitted.sample.block
    family = fitted.mixture.family
    if block.group_starts is None or len(fitted.mixture.shares) == 1:
        return
    if family.is_continuous or fitted.mixture.effects:
        return
    prediction, trials = fitted.prediction, fitted.sample.design.observed.target.trials
    responsibility = fitted.expectation.membership * block.weight
    chance = family.cdf(0 * block.y, prediction.lines, prediction.row_scale, trials)
    excess = np.vdot(responsibility, (block.y == 0) - chance)
    standard_error = np.sqrt(np.vdot(responsibility, chance * (1 - chance)))
    if excess > LEAST_Z_SCORE * standard_error:
        for cause in (extra_zeros, overdispersion, random_effects):
            for extension in cause(case, fewer):
                yield extension._replace(reason=f"{_TOO_MANY_ZEROS} {extension.name}")


def logarithm(case: Case, fewer: Candidate) -> Iterator[Extension]:
    structure, block = fewer.sample.structure, fewer.sample.block
    is_plain = fewer.mixture.family.is_continuous and structure.offset_column is None
    if not is_plain or structure.has_limits or case.y_range[0] <= 0:
        return
    target = NewTarget("func=np.log, inverse_func=np.exp", np.log(block.y))
    change = Change(structure._replace(family="gaussian"), {}, target=target)
    if not fewer.mixture.family.is_additive:
        options = {"assignment": "posterior"}  # as the gamma's labels are
        change = change._replace(options=options, estimator="LatentClassKaczmarzRegressor")
    charge = bic_price(fewer.sample)  # as for Box and Cox's power
    is_exact = sides_of(fewer.mixture.family, block) == 0  # a bound has a probability
    log_jacobian = -float((fewer.sample.weight * is_exact) @ target.values)
    yield Extension("the logarithm of y", change, charge, log_jacobian=log_jacobian)


def interaction(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """A factor takes part with all its terms."""
    coding = case.coding
    menu = Menu(coding, interactions=scanned_columns(fewer.sample, coding))
    picks = pick_terms(fewer, coding, menu)
    if pairs := _new_columns(coding, picks.coding):
        names = [case.name(pair, " \N{MULTIPLICATION SIGN} ") for pair in pairs]
        name = f"the interaction{'s' * (len(names) > 1)} {', '.join(names)}"
        yield extension_by(picks, name, coding, fewer.sample)


def curve(case: Case, fewer: Candidate) -> Iterator[Extension]:
    coding = case.coding
    menu = Menu(coding, curves=_straight(bendable_columns(fewer.sample, coding), coding))
    picks = pick_terms(fewer, coding, menu)
    if curves := _new_columns(coding, picks.coding):
        name = f"a smooth curve in {case.name(column for [column] in curves)}"
        yield extension_by(picks, name, coding, fewer.sample)


def surface(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """Products with curves in their columns, for columns that bend together as in (a + b)²."""
    coding, sample = case.coding, fewer.sample
    menu = Menu(coding, interactions=bendable_columns(sample, coding))
    products = pick_terms(fewer, coding, menu)
    columns = sorted({j for pair in _new_columns(coding, products.coding) for j in pair})
    curves = pick_terms(fewer, coding, Menu(products.coding, curves=_straight(columns, coding)))
    if _new_columns(products.coding, curves.coding):
        log_choices = products.log_choices + curves.log_choices
        picks = Picks(curves.coding, log_choices, pay=products.pay and curves.pay)
        name = f"a smooth curve in {case.name(columns)} together"
        yield extension_by(picks, name, coding, sample)


def _straight(columns: list[int], coding: Coding) -> list[int]:
    """A curve in use has had its knots chosen, and no cure would add to them."""
    return [j for j in columns if not coding.derived_in([j])]


def _new_columns(before: Coding, after: Coding) -> list[tuple[int, ...]]:
    """Of each new curve or interaction."""
    known = [set(each.columns) for each in before.derived]
    return [each.columns for each in after.derived if set(each.columns) not in known]


def extension_by(picks: Picks, name: str, before: Coding, sample: Sample) -> Extension:
    after, options = picks.coding, {}
    if after.curves != before.curves:
        options["curves"] = after.curve_keys
    if after.interactions != before.interactions:
        options["interactions"] = after.interaction_keys
    change = Change(sample.structure, options, coding=after)
    return Extension(name, change, log_choices=picks.log_choices, is_promising=picks.pay)


def counts(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """For y with two values, or with a few whole ones from 0 or 1 up."""
    fitted, block = case.fitted.mixture, fewer.sample.block
    is_strained = len(fitted.coef) > 1 or fitted.noise_parts or any(floor_or_ceiling(case, fewer))
    if not (fitted.family.is_additive and is_strained):
        return
    if fewer.sample.structure.censoring_column is not None:  # another family would fit a line to it
        return
    values, (low, high) = np.unique(block.y), map(float, case.y_range)
    structure, has_effects = fewer.sample.structure, fewer.mixture.effects is not None
    plain = structure._replace(
        outliers=False,
        tied=False,
        limits=(-np.inf, np.inf),
        effect_columns=() if has_effects else None,
    )
    lost = " or ".join(_parts_that_counts_lack(structure, fitted))

    def extension(family: str, kind: str, least_scale: float, **parts: Any) -> Extension:
        options = {"family": family} | parts.pop("options", {})
        options |= {"random_effects": "intercept"} if has_effects else {}
        change = Change(
            plain._replace(family=family), options, estimator="LatentClassGLMRegressor", **parts
        )
        reason = f"y is {kind}, which normal noise does not describe, so classes of lines may only "
        reason += f"follow its values. The {family} family fits it"
        reason += f", though with no {lost}" if lost else ""
        return Extension(f"the {family} family", change, reason=reason, least_scale=least_scale)

    if values.tolist() == [low, high]:
        step = high - low
        recode = f"func=lambda y: (y - {low}) / {step}, inverse_func=lambda p: {low} + {step} * p"
        target = None if (low, high) == (0, 1) else NewTarget(recode, (block.y - low) / step)
        yield extension("binomial", "yes/no", np.inf, target=target)
    elif structure.is_censored:  # no family of counts could keep the censoring
        return
    elif low in (0, 1) and 2 < len(values) <= _MAX_COUNT_VALUES and not (values % 1).any():
        for family in ("poisson", "negative_binomial"):
            yield extension(family, "small counts", 0.5)
        if structure.has_many_levels or not sparse.issparse(block.X):
            label = unused_name("trials", case.coding.column_names)
            constant = f"lambda x: np.full(x.shape, {high}), feature_names_out=lambda *_: {[label]}"
            trials = NewColumn(constant, np.full(len(block.y), high))
            options = {"trials_feature": case.coding.n_columns}
            for family in ("binomial", "beta_binomial"):
                bounded = extension(family, "a score", 0.5, column=trials, options=options)
                yield bounded._replace(charge=bic_price(fewer.sample))  # for the maximum


def _parts_that_counts_lack(structure: Structure, fitted: Mixture) -> list[str]:
    is_used = {
        "outliers": structure.outliers,
        "tied variance": structure.tied,
        "flexible noise": fitted.noise_parts,
        "censoring": structure.is_censored,
        "random slopes": structure.effect_columns,
    }
    return [part for part in is_used if is_used[part]]


def floor_or_ceiling(case: Case, fewer: Candidate) -> Iterator[Extension]:
    """For a pile of targets at an end of their range, which the other rows' lines run into."""
    structure, block = fewer.sample.structure, fewer.sample.block
    if structure.censoring_column is not None:  # follow-up may well end on one day for many
        block = block.take(np.flatnonzero(column_of(block.X, structure.censoring_column) == 0))
    values, places, n_rows = np.unique(block.y, return_inverse=True, return_counts=True)
    if not fewer.mixture.family.is_additive or len(values) < 3:
        return
    heaps, limits, piles = np.bincount(places, block.weight), list(structure.limits), {}
    for end, side, name in ((0, -1, "a floor"), (-1, 1, "a ceiling")):
        is_open = np.isinf(limits[end]) and values[end] == case.y_range[end]
        is_pile = heaps[end] >= POINT_MASS_RATIO * np.median(np.sort(heaps[1:-1])[-5:])
        is_pile &= n_rows[end] >= _FEWEST_PILED
        if is_open and is_pile and _run_into(case.fitted, values[end], side):
            limits[end], piles[name] = float(values[end]), heaps[end] / heaps.sum()
    if piles:
        name, bounds = " and ".join(piles), tuple(None if np.isinf(b) else b for b in limits)
        reason = (
            f"{sum(piles.values()):.0%} of the targets sit on {name} that the other rows run into. "
            "If that means 'this or beyond', it bends the lines or passes for a class"
        )
        structure = structure._replace(limits=(limits[0], limits[1]))
        options: dict[str, Any] = {"censored_at": bounds}
        if structure.effect_columns:  # censoring takes no random slopes
            structure = structure._replace(effect_columns=())
            options["random_effects"] = "intercept"
        change = Change(structure, options)
        yield Extension(name, change, reason=reason, least_scale=np.inf)


def _run_into(fitted: Candidate, bound: float, side: int) -> bool:
    """Whether the lines of the other rows would put many of the piled rows near or past it."""
    block, scaling, prediction = fitted.sample.block, fitted.sample.scaling, fitted.prediction
    is_piled = block.y == bound
    elsewhere = fitted.expectation.membership[:, ~is_piled] @ block.weight[~is_piled]
    widths = np.maximum(fitted.row_widths, fitted.widths[:, None])  # the pile may bend a spread
    beyond = side * (prediction.lines - (bound - scaling.y_center) / scaling.y_scale) / widths
    reaches = (beyond[elsewhere > 0.05 * elsewhere.sum()] > -_WITHIN_REACH).any(axis=0)
    return bool(reaches[is_piled].mean() > 0.5)


def logged_offset(case: Case, fewer: Candidate) -> Iterator[Extension]:
    sample, offset = fewer.sample, fewer.sample.design.offset
    column = sample.structure.offset_column
    if column is None or offset is None or fewer.mixture.family.has_trials:
        return
    if offset.min() < 0 or not offset.any():
        return
    least = float(offset[offset > 0].min() / 2)
    function = "np.log" if offset.all() else f"lambda x: np.log(np.maximum(x, {least}))"
    values = np.log(np.maximum(offset, least))
    logged = NewColumn(f"{function}, feature_names_out='one-to-one'", values, replaces=column)
    reason = (
        "The logarithm of offset_feature fits far better than the column does. An offset is added "
        "to the logarithm of the mean, so an exposure needs its logarithm. If the column is a "
        "logarithm already, drop offset_feature, and its coefficient is estimated"
    )
    change = Change(sample.structure, {}, column=logged)
    yield Extension("the offset's logarithm", change, 2 * bic_price(sample), reason=reason)


class Kind(NamedTuple):
    propose: Callable[[Case, Candidate], Iterator[Extension]]
    # The model misreads the data, whatever its classes. So the rival may keep as many, and as the
    # cause of any other finding it is named first, in this table's order.
    is_misreading: bool = False


RIVALS = {
    "counts": Kind(counts, is_misreading=True),
    "floor or ceiling": Kind(floor_or_ceiling, is_misreading=True),
    "offset": Kind(logged_offset, is_misreading=True),
    "zeros in groups": Kind(unexplained_zeros, is_misreading=True),
    "random effects": Kind(random_effects),
    "effects variance": Kind(separate_effects),
    "noise": Kind(noise_shape),
    "extra zeros": Kind(extra_zeros),
    "overdispersion": Kind(overdispersion),
    "logarithm": Kind(logarithm),
    "interaction": Kind(interaction),
    "curve": Kind(curve),
    "surface": Kind(surface),
}
