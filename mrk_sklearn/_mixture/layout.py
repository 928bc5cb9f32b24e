"""A mixture's free parameters as one vector. Tied and shared ones take one slot between them."""

from typing import Any

import numpy as np

from .._utils.typing import Array
from .effects import LEAST_NOISE, symmetric_basis
from .prediction import MAX_LOG_SPREAD
from .records import Constraints, Mixture

MIN_SHARE = 1e-15  # an emptied class keeps a finite logarithm
OUTLIER_SHARE_BOUNDS = (1e-9, 0.95)
# For each coefficient. Lines that a few rows on a sharp edge have placed get too short intervals.
_EDGE_ROWS = 6
_LOG_LIMIT = 200.0


def line_slots(shape: tuple[int, ...], shared: Array | None) -> Array:
    """(K, p) places in a vector that holds the shared terms, and then each class's own."""
    if shared is None:
        return np.arange(shape[0] * shape[1]).reshape(shape)
    slots, n_shared = np.empty(shape, dtype=np.intp), int(shared.sum())
    slots[:, shared] = np.arange(n_shared)
    slots[:, ~shared] = n_shared + line_slots((shape[0], shape[1] - n_shared), None)
    return slots


def _logit(share: Any) -> Array:
    return np.log(share) - np.log1p(-np.asarray(share))


def _coordinates(mixture: Mixture, constraints: Constraints) -> dict[str, Array]:
    """Each free field, on the scale on which it is varied."""
    fields = {"coef": mixture.coef} if constraints.move_lines else {}
    if mixture.family.has_scale:
        fields["scale"] = np.log(mixture.scale)
    if mixture.gate is None:
        fields["shares"] = np.log(mixture.shares)
    else:
        fields["gate"] = mixture.gate
    if mixture.outlier_share:
        fields["outlier_share"] = _logit([mixture.outlier_share])
    if mixture.family.shape:
        fields["shape"] = np.array(list(mixture.family.shape.values()))
    for name in ("spread", "waist"):
        if getattr(mixture, name) is not None:
            fields[name] = getattr(mixture, name)
    if mixture.effects is not None:
        root = mixture.effects.root
        fields["effects"] = root[np.triu_indices(len(root))]
    return fields


def shape_bounds(mixture: Mixture, constraints: Constraints) -> list[tuple[float, float]]:
    return mixture.family.shape_bounds(_EDGE_ROWS * mixture.coef.size / constraints.n_rows)


def feasible(mixture: Mixture, constraints: Constraints) -> Mixture:
    """A mixture close to this one that keeps every constraint.

    No step could leave a start that broke one, since keeping it would lower the likelihood.
    """
    coef, floor, family = mixture.coef, mixture.floor, mixture.family
    if mixture.waist is not None:  # or it would close on one row, with an infinite likelihood
        typical = mixture.scale * np.hypot(1, np.linalg.norm(mixture.waist))
        floor = np.maximum(floor, typical * np.exp(-MAX_LOG_SPREAD))
    if mixture.effects is not None:
        floor = np.maximum(floor, LEAST_NOISE * mixture.effects.size)
    scale, shares = np.maximum(mixture.scale, floor), mixture.shares[: len(coef)]
    if constraints.tied and np.ptp(scale):
        pooled = np.sqrt(np.average(scale**2, weights=shares))
        floor = np.full(len(floor), floor.max())
        scale = np.maximum(pooled, floor)
    if constraints.shared is not None and np.ptp(coef[:, constraints.shared], axis=0).any():
        coef = np.where(constraints.shared, np.average(coef, axis=0, weights=shares), coef)
    if family.shape:
        lower, upper = np.transpose(shape_bounds(mixture, constraints))
        values = np.clip(list(family.shape.values()), lower, upper).tolist()
        family = family.with_shape(dict(zip(family.shape, values, strict=True)))
    return mixture._replace(family=family, coef=coef, scale=scale, floor=floor)


class Layout:
    def __init__(self, mixture: Mixture, constraints: Constraints) -> None:
        self.like, self._fields, self.size = mixture, mixture._asdict(), 0
        self.slots: dict[str, Array] = {}
        fields = _coordinates(mixture, constraints)
        for name, values in fields.items():
            own = np.arange(values.size).reshape(values.shape)
            if name == "coef":
                own = line_slots(values.shape, constraints.shared)
            elif name == "scale" and constraints.tied:
                own = 0 * own
            self.slots[name] = self.size + own
            self.size += int(own.max() if name == "coef" else own.flat[-1]) + 1
        self._places = np.concatenate([slots.ravel() for slots in self.slots.values()])
        self.start = np.empty(self.size)
        self.start[self._places] = np.concatenate([values.ravel() for values in fields.values()])

        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self._bound("scale", np.log(mixture.floor), _LOG_LIMIT)
        self._bound("shares", np.log(MIN_SHARE), _LOG_LIMIT)
        if mixture.outlier_share:
            self._bound("outlier_share", *_logit(OUTLIER_SHARE_BOUNDS))
        if mixture.family.shape:
            self._bound("shape", *np.transpose(shape_bounds(mixture, constraints)))
        if "spread" in fields and constraints.has_constant:  # the scales are its constant
            last = self.slots["spread"][-1]
            self.lower[last] = self.upper[last] = self.start[last]

    def _bound(self, name: str, lower: Any, upper: Any) -> None:
        if name in self.slots:
            self.lower[self.slots[name]], self.upper[self.slots[name]] = lower, upper

    def add_up(self, parts: list[Any]) -> Array:
        """A vector from derivatives by each field, in the order of `slots`."""
        return np.bincount(self._places, np.concatenate(parts), self.size)

    def unpack(self, vector: Array) -> Mixture:
        like = self.like
        fields: dict[str, Any] = {name: vector[slots] for name, slots in self.slots.items()}
        if "scale" in fields:
            fields["scale"] = np.maximum(np.exp(fields["scale"]), like.floor)
        if "shares" in fields:
            shares = np.exp(fields["shares"])
            fields["shares"] = np.maximum(shares / sum(shares.tolist()), MIN_SHARE)
        if "outlier_share" in fields:
            fields["outlier_share"] = float(1 / (1 + np.exp(-fields["outlier_share"][0])))
        if "shape" in fields:
            shape = zip(like.family.shape, fields.pop("shape").tolist(), strict=True)
            fields["family"] = like.family.with_shape(dict(shape))
        if like.effects is not None:
            root = np.tensordot(fields["effects"], symmetric_basis(len(like.effects.root)), 1)
            fields["effects"] = like.effects._replace(root=root)
        return Mixture(**(self._fields | fields))
