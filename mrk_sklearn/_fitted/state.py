"""The fitted attributes of an estimator, which are also its stored format.

They hold only arrays, built-in types and the user's own classifier, under the names written here,
so the private records are free to change. To change these names, raise `FORMAT_VERSION` and
migrate older states in `upgrade`.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._fit.precondition import make_scaling
from .._fit.stream import MAX_STREAM_COLUMNS, Stream
from .._judge.comparison import Rival
from .._judge.findings import Verdict
from .._judge.rivals import RIVALS
from .._mixture.background import AnyBackground, Background, ExtraZeros
from .._mixture.effects import Effects, Slope
from .._mixture.line_errors import LineErrors
from .._mixture.model import Model
from .._mixture.scaling import Scaler
from .._mixture.structure import Structure
from .._mixture.sums import Sums
from .._mixture.variance import VARIANCE_FUNCTIONS
from .._rows.coding import Coding, Factor
from .._rows.curves import Curve
from .._rows.interactions import Interaction
from .._rows.sampling import DataSummary
from .._rows.table import UNKNOWN, Block, Table
from .._utils.typing import Array
from .custom_gate import GateFeatures, classifier_probabilities

FORMAT_VERSION = 13

# The keys of each stored record, which are the names of the fields that they fill.
_STRUCTURE = (
    "line_columns",
    "gate_columns",
    "shared_columns",
    "fit_intercept",
    "outliers",
    "alpha",
    "tied",
    "finish",
    "family",
    "limits",
    "zero_class",
    "offset_column",
    "trials_column",
    "effect_columns",
    "weighs_groups",
    "n_plain_terms",
    "term_sets",
    "picked_from",
    "ridge_units",
    "separates_effects",
    "censoring_column",
    "has_many_levels",
)
_SCALER = ("columns", "center", "inverse_scale", "constant")
_RIVAL = ("kind", "name", "n_classes", "bic", "charge", "stands", "cure", "reason")
_BACKGROUND = ("low", "high", "center", "spread", "uniform_share")  # format 1 lacks the last
# Of a stream's sums, each with the field of `Sums` or the part that it fills.
_WEIGHTS = {"total_weight": "total_weight", "class_mass": "class_weight", "row_mass": "line_weight"}
_MOMENTS = {"squares": "scale", "moments": "coef", "gate_gradient": "gate"}
_CURVATURES = {"grams": "coef", "gate_curvature": "gate"}
_STREAM = ("floor", "seen_weight", "n_refit_rows")
_STREAM_SCALING = ("y_center", "y_scale", "row_unit")
_LINE_ERRORS = ("basis", "covariance", "rows", "df", "y_range", "prior_errors", "seen_axes")
_FACTOR = ("levels", "unseen")
_CURVE = ("column", "knots", "passes_origin")
_INTERACTION = ("columns", "origins")
_SLOPE = ("column", "center", "unit")
_SAME_LIKELIHOOD = 1e-5  # of a row's log-likelihood
_SAME_COLUMNS = 1e-5  # of their size
_PLAIN_NOISE: dict[str, Any] = {"shape": {}, **dict.fromkeys(VARIANCE_FUNCTIONS), "unit": 1.0}


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version}, and this mrk-sklearn reads formats up to "
            f"{FORMAT_VERSION}. Upgrade mrk-sklearn."
        )
    for migrate in _MIGRATIONS[version - 1 :]:
        state = migrate(state)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    state |= {"noise": "auto", "censored_at": None, "shared_features": None}
    if "coef_" not in state:
        return state
    state |= {"_noise": dict(_PLAIN_NOISE), "noise_parts_": {}, "_doubts": [], "n_agreeing_": None}
    state["_structure"] = state["_structure"] | {
        "shared_columns": np.zeros(state["coef_"].shape[1], dtype=bool),
        "family": "gaussian",
        "limits": (-np.inf, np.inf),
        "zero_class": False,
        "offset_column": None,
        "trials_column": None,
    }
    if (stream := state["_stream"]) is not None:
        constraints, sums = stream["rules"], stream["sums"]
        state["_stream"] = {key: value for key, value in stream.items() if key != "rules"} | {
            "floor": float(np.min(constraints["min_noise"])),
            "row_unit": constraints["row_unit"],
            "sums": {
                key: sums[key] for key in _WEIGHTS | _MOMENTS | _CURVATURES if sums[key] is not None
            },
        }
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Every slope of its gate carries the ridge, and the size of its targets is not known."""
    if "coef_" not in state:
        return state
    ridged = None if state["gate_coef_"] is None else state["_structure"]["gate_columns"]
    return state | {"_ridged": ridged, "_largest_target": np.inf}


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """It has no rivals, so a report fits them all."""
    return (
        state | {"_rivals": [], "_judged_rows": None, "_instability": ""}
        if "coef_" in state
        else state
    )


def _from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """The level of its flexible noise is a random intercept."""
    state |= {"random_effects": "auto", "weighting": "rows"}
    if "coef_" not in state:
        return state
    state["_structure"] = state["_structure"] | {"effect_columns": None, "weighs_groups": False}
    if "_noise" not in state:
        return state | {"_effects": None, "random_effects_covariance_": None, "zero_share_": 0.0}
    noise = dict(state["_noise"])
    root = np.array([[noise.pop("level", 0.0)]])
    return state | {
        "_noise": noise,
        "_effects": {"slopes": [], "root": root} if root.any() else None,
        "random_effects_covariance_": root**2 if root.any() else None,
    }


def _from_format_5(state: dict[str, Any]) -> dict[str, Any]:
    """It has no factors, and does not say why a number of classes was not eligible."""
    return state | {"_factors": {}, "_objections": {}} if "coef_" in state else state


def _from_format_6(state: dict[str, Any]) -> dict[str, Any]:
    """Its intervals take its lines for the truth, and it has the form that BIC chose."""
    return state | {"_line_errors": None, "_changed_parts": []} if "coef_" in state else state


def _from_format_7(state: dict[str, Any]) -> dict[str, Any]:
    """It has no likelihood to know its rows by. Its other parts may show that it had groups."""
    if "coef_" not in state:
        return state
    structure, has_groups = state["_structure"], None
    could_stream = (structure["family"], structure["finish"]) == ("gaussian", "likelihood")
    if state["_effects"] is not None:
        has_groups = True
    elif could_stream and state["coef_"].shape[1] <= MAX_STREAM_COLUMNS:
        has_groups = state["_stream"] is None
    arguments = {"has_groups": has_groups, "n_weighted": None}
    return state | {"_fit_arguments": arguments, "_judged_likelihood": None, "_notes": []}


def _from_format_8(state: dict[str, Any]) -> dict[str, Any]:
    """It has no curves or interactions."""
    state |= {"curves": None, "interactions": None}
    if "coef_" not in state:
        return state
    structure = state["_structure"] | {"n_plain_terms": None}
    return state | {"_structure": structure, "_curves": [], "_interactions": []}


def _from_format_9(state: dict[str, Any]) -> dict[str, Any]:
    """It had no rows of known class."""
    return state | {"_known": None} if "coef_" in state else state


def _from_format_10(state: dict[str, Any]) -> dict[str, Any]:
    """It uses all its terms, and any ridge is in their own units."""
    state |= {"select_features": False}
    if "coef_" not in state:
        return state
    structure = state["_structure"] | dict.fromkeys(["term_sets", "picked_from", "ridge_units"])
    return state | {"_structure": structure, "_support": None}


def _from_format_11(state: dict[str, Any]) -> dict[str, Any]:
    """Its classes share any random effects, and any bounds are the same for all rows."""
    state |= {"effects_variance": "auto", "missing": "raise"}
    state |= {"censoring_feature": None} if "censored_at" in state else {}
    if "coef_" not in state:
        return state
    structure = state["_structure"] | {"separates_effects": False, "censoring_column": None}
    effects = state["_effects"] and state["_effects"] | {"scale": None}
    scale = None if effects is None else np.ones(len(state["coef_"]))
    return state | {"_structure": structure, "_effects": effects, "random_effects_scale_": scale}


def _from_format_12(state: dict[str, Any]) -> dict[str, Any]:
    """Its dummies were dense, however many."""
    if "coef_" not in state:
        return state
    coding = Coding(state["n_features_in_"], factors=_load_factors(state["_factors"]))
    return state | {"_structure": state["_structure"] | {"has_many_levels": coding.has_many_levels}}


_MIGRATIONS = (
    _from_format_1,
    _from_format_2,
    _from_format_3,
    _from_format_4,
    _from_format_5,
    _from_format_6,
    _from_format_7,
    _from_format_8,
    _from_format_9,
    _from_format_10,
    _from_format_11,
    _from_format_12,
)


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put the attributes back if the block fails or is interrupted."""
    before = dict(estimator.__dict__)
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def _named(record: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: getattr(record, key) for key in keys}


def store_factors(estimator: Any, factors: dict[int, Factor]) -> None:
    estimator._factors = {j: _named(each, _FACTOR) for j, each in factors.items()}


def _load_factors(stored: dict[int, dict[str, Any]]) -> dict[int, Factor]:
    return {j: Factor(**each) for j, each in stored.items()}


def store_derived(estimator: Any, coding: Coding) -> None:
    estimator._curves = [_named(each, _CURVE) for each in coding.curves]
    estimator._interactions = [_named(each, _INTERACTION) for each in coding.interactions]


def load_coding(estimator: Any, n_columns: int, names: list[Any] | None) -> Coding:
    return Coding(
        n_columns=n_columns,
        names=names,
        factors=_load_factors(estimator._factors),
        curves=tuple(Curve(**each) for each in estimator._curves),
        interactions=tuple(Interaction(**each) for each in estimator._interactions),
        allows_gaps=estimator._drops_gaps,
    )


def load_gate_features(estimator: Any) -> GateFeatures:
    structure = load_structure(estimator)
    names = estimator.term_names_ if hasattr(estimator, "feature_names_in_") else None
    return GateFeatures(structure.gate_columns, names, is_dense=structure.has_many_levels)


def store_model(estimator: Any, model: Model, structure: Structure, noise_unit: float) -> None:
    """`noise_unit` turns a scale into a standard deviation."""
    estimator.coef_, estimator.intercept_ = model.coef, model.intercept
    estimator.weights_, estimator.n_classes_ = model.shares, len(model.coef)
    estimator.gate_coef_, estimator.gate_intercept_ = model.gate_coef, model.gate_intercept
    estimator.gate_classifier_, estimator._ridged = None, model.ridged
    estimator._structure, estimator._support = _named(structure, _STRUCTURE), model.support
    _store_effects(estimator, model.effects)
    if not model.family.is_additive:
        estimator.zero_share_ = model.outlier_share
        estimator.dispersion_ = model.scale**2 if model.family.has_scale else None
        return
    estimator.noise_std_, estimator.noise_parts_ = model.scale * noise_unit, _noise_parts(model)
    estimator.outlier_share_ = model.outlier_share
    background = model.background
    estimator._background = background and np.array([getattr(background, k) for k in _BACKGROUND])
    estimator._noise = {
        **_PLAIN_NOISE,
        **model.variance,
        "shape": model.family.shape,
        "unit": noise_unit,
    }


def _store_effects(estimator: Any, effects: Effects | None) -> None:
    """With their standardised root, since the covariance loses digits to an offset in a column."""
    estimator._effects = None
    estimator.random_effects_covariance_ = estimator.random_effects_scale_ = None
    if effects is not None:
        slopes = [_named(slope, _SLOPE) for slope in effects.slopes]
        estimator._effects = {"slopes": slopes, "root": effects.root, "scale": effects.scale}
        root, scale = effects.to_user(effects.roots[0]), effects.class_scale
        with np.errstate(over="ignore"):
            estimator.random_effects_covariance_ = root @ root.T
        estimator.random_effects_scale_ = scale / scale[0] * np.ones(estimator.n_classes_)


def _load_effects(estimator: Any) -> Effects | None:
    if (stored := estimator._effects) is None:
        return None
    slopes = tuple(Slope(**slope) for slope in stored["slopes"])
    return Effects(slopes, stored["root"], stored["scale"])


def _noise_parts(model: Model) -> dict[str, Any]:
    """In the terms that users know: degrees of freedom, a power, and slopes."""
    parts: dict[str, Any] = dict(model.family.shape)
    if "heavy_tails" in parts:
        parts["heavy_tails"] = 1 / parts["heavy_tails"]
    if "light_tails" in parts:
        parts["light_tails"] = 2 / (1 - parts["light_tails"])
    parts |= {name: coef[:-1].copy() for name, coef in sorted(model.variance.items())}
    return parts | ({"level": model.levels.item(0)} if model.effects else {})


def store_line_errors(estimator: Any, errors: LineErrors | None) -> None:
    estimator._line_errors = errors and {
        "scaler": _named(errors.scaler, (*_SCALER, "keep_sparse")),
        **_named(errors, _LINE_ERRORS),
    }


def defer_line_errors(estimator: Any, y_range: tuple[float, float]) -> None:
    """After a batch whose targets have that range. The stream's sums give them, when asked."""
    if (stored := estimator._line_errors) is not None:
        ends = *stored["y_range"], *y_range
        estimator._line_errors = {"y_range": (min(ends), max(ends))}


def load_line_errors(estimator: Any) -> LineErrors | None:
    stored = estimator._line_errors
    if stored is not None and "covariance" not in stored:
        return load_stream(estimator).line_errors(stored["y_range"])
    return stored and LineErrors(**stored | {"scaler": Scaler(**stored["scaler"])})


def store_arguments(estimator: Any, has_groups: bool, n_weighted: int | None) -> None:
    """Whether the fit had groups of several rows; and its number of rows, if they had weights."""
    estimator._fit_arguments = {"has_groups": bool(has_groups), "n_weighted": n_weighted}


def store_known(estimator: Any, table: Table) -> None:
    """The rows of known class, and what tells that table again."""
    estimator._known = None
    if table.named_classes:
        known = table.values["known_classes"]
        rows = np.flatnonzero(known != UNKNOWN)
        estimator._known = {
            "rows": rows,
            "classes": known[rows],
            "n_rows": len(known),
            "targets": _digest_of_targets(table),
            "sums": table.total(_sums_of_known_rows),
        }


def recall_known(estimator: Any, table: Table) -> Array | None:
    """The `known_classes` of the fit, if the table has its rows in their order."""
    stored = estimator._known
    if stored is None or stored["n_rows"] != table.shape[0]:
        return None
    if stored["targets"] != _digest_of_targets(table):
        return None
    known = np.full(stored["n_rows"], UNKNOWN)
    known[stored["rows"]] = stored["classes"]
    # X is compared roughly, since a transformer may round otherwise than it did in its fit.
    sums, _ = table.with_values(known_classes=known).total(_sums_of_known_rows)
    before, size = stored["sums"]
    return known if (np.abs(sums - before) <= _SAME_COLUMNS * size).all() else None


def _sums_of_known_rows(block: Block) -> Array:
    """(2, terms) of X and of its size, with each row counted by the number of its class."""
    counts = block.known - UNKNOWN
    return np.array([counts @ block.X, counts @ abs(block.X)])


def _digest_of_targets(table: Table) -> str:
    y = np.asarray(table.values["y"], dtype=np.float64) + 0.0  # which turns -0.0 into 0.0
    return hashlib.sha256(y.astype("<f8").tobytes()).hexdigest()


def store_verdict(estimator: Any, verdict: Verdict) -> None:
    estimator._doubts, estimator._instability = list(verdict.findings), verdict.instability
    estimator._rivals = [_named(rival, _RIVAL) for rival in verdict.rivals]
    estimator._objections = dict(verdict.objections)
    estimator._changed_parts = list(verdict.changed_parts)
    estimator._notes = list(verdict.notes)
    estimator._judged_rows = _fingerprint(verdict.fit.stages.data_summary)
    estimator._judged_likelihood = float(verdict.fit.log_likelihood)


def _fingerprint(rows: DataSummary) -> list[float]:
    return [float(value) for value in (rows.total_weight, *rows.y_range)]


def look_like_its_rows(estimator: Any, rows: DataSummary) -> bool:
    judged = estimator._judged_rows
    return judged is not None and np.allclose(judged, _fingerprint(rows), rtol=1e-9, atol=0)


def load_rivals(estimator: Any, rows: DataSummary, log_likelihood: float) -> list[Rival]:
    """Those of the fit, if these are its rows: on others, their BICs would not compare.

    Those of a kind that this release no longer has are left out.
    """
    judged = estimator._judged_likelihood
    gap = 0.0 if judged is None else abs(judged - log_likelihood)
    if gap > _SAME_LIKELIHOOD * rows.total_weight or not look_like_its_rows(estimator, rows):
        return []
    return [Rival(**stored) for stored in estimator._rivals if stored["kind"] in RIVALS]


def load_structure(estimator: Any) -> Structure:
    return Structure(**{key: estimator._structure[key] for key in _STRUCTURE})


def load_noise_unit(estimator: Any) -> float:
    return estimator._noise["unit"]


def load_model(estimator: Any) -> Model:
    structure, noise = load_structure(estimator), getattr(estimator, "_noise", _PLAIN_NOISE)
    family, custom_gate = structure.family_with(noise["shape"]), None
    if estimator.gate_classifier_ is not None:
        custom_gate = partial(
            classifier_probabilities,
            estimator.gate_classifier_,
            len(estimator.weights_),
            load_gate_features(estimator),
        )
    if family.is_additive:
        scale = estimator.noise_std_ / noise["unit"]
    elif family.has_scale:
        scale = np.sqrt(estimator.dispersion_)
    else:
        scale = np.ones(estimator.n_classes_)
    return Model(
        family=family,
        coef=estimator.coef_,
        intercept=estimator.intercept_,
        scale=scale,
        shares=estimator.weights_,
        gate_coef=estimator.gate_coef_,
        gate_intercept=estimator.gate_intercept_,
        ridged=estimator._ridged,
        outlier_share=estimator.outlier_share_ if family.is_additive else estimator.zero_share_,
        background=_load_background(estimator),
        variance={name: noise[name] for name in VARIANCE_FUNCTIONS if noise.get(name) is not None},
        effects=_load_effects(estimator),
        trials_column=structure.trials_column,
        weighs_groups=structure.weighs_groups,
        support=estimator._support,
        custom_gate=custom_gate,
    )


def _load_background(estimator: Any) -> AnyBackground | None:
    if getattr(estimator, "zero_share_", 0.0):
        return ExtraZeros()
    stored = getattr(estimator, "_background", None)
    return None if stored is None else Background(**dict(zip(_BACKGROUND, stored, strict=False)))


def store_stream(estimator: Any, stream: Stream | None) -> None:
    """Its sums are stored in the user's weights."""
    estimator._stream = None
    if stream is None:
        return
    sums = stream.sums * stream.scaling.row_unit
    estimator._stream = {
        "lines": _named(stream.scaling.lines, _SCALER),
        "gate": _named(stream.scaling.gate, _SCALER),
        **_named(stream.scaling, _STREAM_SCALING),
        **_named(stream, _STREAM),
        "sums": {
            **{key: getattr(sums, field) for key, field in _WEIGHTS.items()},
            **{key: sums.moments[part] for key, part in _MOMENTS.items() if part in sums.moments},
            **{k: sums.curvature[part] for k, part in _CURVATURES.items() if part in sums.moments},
        },
        "kept": stream.kept and [(block.X, block.y, block.weight) for block in stream.kept],
    }


def load_stream(estimator: Any) -> Stream:
    stored, kept = estimator._stream, estimator._stream["kept"]
    lines, gate = Scaler(**stored["lines"]), Scaler(**stored["gate"])
    scaling = make_scaling(load_structure(estimator), lines, gate)._replace(
        background=_load_background(estimator), **{key: stored[key] for key in _STREAM_SCALING}
    )
    sums = {key: value / scaling.row_unit for key, value in stored["sums"].items()}
    return Stream(
        model=load_model(estimator),
        scaling=scaling,
        sums=Sums(
            moments={part: sums[key] for key, part in _MOMENTS.items() if key in sums},
            curvature={part: sums[key] for key, part in _CURVATURES.items() if key in sums},
            **{field: sums[key] for key, field in _WEIGHTS.items()},
        ),
        kept=kept and tuple(Block.of(X, y=y, sample_weight=weight) for X, y, weight in kept),
        **{key: stored[key] for key in _STREAM},
    )
