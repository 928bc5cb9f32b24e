"""The parts of a mixture, one to a file. The pass, the steps and the prices loop over them."""

from ..mixture import Mixture
from ..stage import Stage
from ..variance import VARIANCE_FUNCTIONS
from .base import Part
from .effects import RandomEffects
from .effects_scale import EffectsScale
from .gate import Gate
from .lines import Lines
from .outliers import Outliers
from .scale import Scale
from .shape import Shape
from .shares import Shares
from .variance import Variance

# An EM step takes them in this order.
PARTS: list[Part] = [
    Lines(),
    Scale(),
    Shares(),
    Gate(),
    Outliers(),
    Shape(),
    *map(Variance, VARIANCE_FUNCTIONS),
    RandomEffects(),
    EffectsScale(),
]


def parts_of(mixture: Mixture) -> list[Part]:
    return [part for part in PARTS if part.is_in(mixture)]


def free_parts(mixture: Mixture, stage: Stage) -> list[Part]:
    return [part for part in parts_of(mixture) if stage.moves_lines or part.name != Lines.name]


def feasible(mixture: Mixture, stage: Stage) -> Mixture:
    """A mixture close to this one that keeps every constraint.

    No step could leave a start that broke one, since keeping it would lower the likelihood.
    """
    for part in reversed(parts_of(mixture)):  # the scale obeys the floors of the later ones
        mixture = part.feasible(mixture, stage)
    return mixture
