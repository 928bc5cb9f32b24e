"""The fitted attributes of an estimator, which are also its stored format.

They hold only arrays, built-in types and the user's own classifier, so no pickle names a private
class. To change them, raise `FORMAT_VERSION` and migrate older states in `upgrade`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ._custom_gate import classifier_probabilities
from ._fit.settings import Structure
from ._fit.stream import Stream
from ._mixture.background import Background
from ._mixture.frame import Frame, Scaler
from ._mixture.model import Model
from ._mixture.records import Rules
from ._mixture.sums import Sums
from ._rows.table import Block

FORMAT_VERSION = 1


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version}, and this mrk-sklearn reads formats up to "
            f"{FORMAT_VERSION}. Upgrade mrk-sklearn."
        )
    return state


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put the attributes back if the block fails or is interrupted."""
    before = dict(estimator.__dict__)
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def store_model(estimator: Any, model: Model, structure: Structure) -> None:
    estimator.coef_, estimator.intercept_ = model.coef, model.intercept
    estimator.noise_std_, estimator.weights_ = model.noise_std, model.shares
    estimator.n_classes_ = len(model.shares)
    estimator.gate_coef_, estimator.gate_intercept_ = model.gate_coef, model.gate_intercept
    estimator.gate_classifier_ = None
    estimator.outlier_share_ = model.outlier_share
    estimator._background = None if model.background is None else np.array(model.background)
    estimator._structure = structure._asdict()


def load_structure(estimator: Any) -> Structure:
    return Structure(**estimator._structure)


def load_model(estimator: Any) -> Model:
    custom_gate = None
    if estimator.gate_classifier_ is not None:
        custom_gate = partial(
            classifier_probabilities,
            estimator.gate_classifier_,
            estimator.n_classes_,
            load_structure(estimator).gate_columns,
            getattr(estimator, "feature_names_in_", None),
        )
    return Model(
        estimator.coef_,
        estimator.intercept_,
        estimator.noise_std_,
        estimator.weights_,
        estimator.gate_coef_,
        estimator.gate_intercept_,
        estimator.outlier_share_,
        _load_background(estimator),
        custom_gate,
    )


def _load_background(estimator: Any) -> Background | None:
    return None if estimator._background is None else Background(*estimator._background)


def store_stream(estimator: Any, stream: Stream | None) -> None:
    estimator._stream = stream and {
        "lines": stream.frame.lines._asdict(),
        "gate": stream.frame.gate._asdict(),
        "y_center": stream.frame.y_center,
        "y_scale": stream.frame.y_scale,
        "rules": stream.rules._asdict(),
        "sums": stream.sums._asdict(),
        "seen_weight": stream.seen_weight,
        "kept": stream.kept and [block[:3] for block in stream.kept],
        "n_refit_rows": stream.n_refit_rows,
    }


def load_stream(estimator: Any) -> Stream:
    stored = estimator._stream
    scalers = Scaler(**stored["lines"]), Scaler(**stored["gate"])
    return Stream(
        Frame(*scalers, stored["y_center"], stored["y_scale"], _load_background(estimator)),
        Rules(**stored["rules"]),
        Sums(**stored["sums"]),
        stored["seen_weight"],
        stored["kept"] and tuple(Block(*rows) for rows in stored["kept"]),
        stored["n_refit_rows"],
    )
