"""A mixture's free parameters as one vector. Tied and shared ones take one slot between them."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._utils.typing import Array
from .mixture import Mixture
from .parts import Part, free_parts
from .stage import Stage


class Layout:
    """For mixtures `like` this one. The vectors of a population have a leading axis."""

    def __init__(self, like: Mixture, stage: Stage, parts: list[Part] | None = None) -> None:
        self.like, self.stage, self.size = like, stage, 0
        self.parts = free_parts(like, stage) if parts is None else parts
        self.slots: dict[str, Array] = {}
        for part in self.parts:
            self.slots[part.name] = self.size + part.slots(like, stage)
            self.size = int(self.slots[part.name].max()) + 1
        self._places = np.concatenate([slots.ravel() for slots in self.slots.values()])

    def pack(self, mixture: Mixture) -> Array:
        vector = np.empty((*mixture.coef.shape[:-2], self.size))
        for part in self.parts:
            vector[..., self.slots[part.name]] = part.pack(mixture)
        return vector

    def unpack(self, vector: Array) -> Mixture:
        mixture = self.like
        for part in self.parts:
            mixture = part.unpack(mixture, vector.take(self.slots[part.name], axis=-1))
        return mixture

    @cached_property
    def box(self) -> Array:
        """(3, size) the lower bounds, the upper bounds, and the longest steps."""
        box = np.empty((3, self.size))
        for part in self.parts:
            slots = self.slots[part.name]
            box[0, slots], box[1, slots] = part.bounds(self.like, self.stage)
            box[2, slots] = part.longest_step
        return box

    def add_up(self, by_part: Iterable[Array]) -> Array:
        """A vector from derivatives by the coordinates of each of the `parts`."""
        return np.bincount(self._places, np.concatenate(list(by_part), axis=None), self.size)
