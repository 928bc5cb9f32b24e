"""The loop of the search: mutate the elite, improve the children, keep the best.

It knows nothing of the model. A member is anything with an objective, of which more is better.
"""

from math import ceil, inf
from typing import NamedTuple, Protocol, TypeVar

N_ELITE = 8
FIRST_CYCLES, FULL_CYCLES = 3, 25
# Successive halving: the part of a generation that goes on, and the cycles of EM that it then gets.
HALVING = (1, FIRST_CYCLES), (1 / 2, 4), (1 / 5, FULL_CYCLES)


class Scored(Protocol):
    objective: float


Member = TypeVar("Member", bound=Scored)


class Environment(Protocol[Member]):
    resolution: float  # objectives that differ by less are taken for one optimum

    def breed(self, elite: list[Member], n_generations: int) -> list[Member]: ...

    def improve(self, members: list[Member], max_cycles: int, must_reach: float) -> list[Member]:
        """It may give up on members that will not reach that objective."""

    def polish(self, best: Member) -> Member:
        """A better member by means too dear for all, or else the same one."""

    def is_finished(self, best: Member, n_generations: int, n_idle: int) -> bool: ...


class Tally(NamedTuple):
    n_generations: int = 1
    n_agreeing: int = 1  # the last generations, which all ended with the same best member


def evolve(elite: list[Member], environment: Environment[Member]) -> tuple[list[Member], Tally]:
    """The elite comes and goes ranked, with the best first."""
    n_generations = n_idle = 0
    elite = _with_polished_leader(elite, environment)
    while not environment.is_finished(elite[0], n_generations, n_idle):
        must_reach = elite[-1].objective if len(elite) == N_ELITE else -inf
        children = environment.breed(elite, n_generations)
        children = successive_halving(children, environment, must_reach)
        has_progressed = children[0].objective > elite[0].objective + environment.resolution
        elite = best_distinct(elite + children, environment.resolution)[:N_ELITE]
        elite = _with_polished_leader(elite, environment) if has_progressed else elite
        n_generations += 1
        n_idle = 0 if has_progressed else n_idle + 1
    n_generations = max(n_generations, 1)
    return elite, Tally(n_generations, min(n_idle + 1, n_generations))


def _with_polished_leader(elite: list[Member], environment: Environment[Member]) -> list[Member]:
    polished = environment.polish(elite[0])
    return elite if polished is elite[0] else [polished, *elite][:N_ELITE]


def successive_halving(
    members: list[Member], environment: Environment[Member], must_reach: float = -inf
) -> list[Member]:
    """Improve all a little, and the more promising ones more. The last of them, ranked."""
    size = len(members)
    if size == 1:  # which spares it the pass that opens each round
        return best_distinct(environment.improve(members, FULL_CYCLES, must_reach), 0.0)
    for part, max_cycles in HALVING:
        members = environment.improve(members[: ceil(part * size)], max_cycles, must_reach)
        members = best_distinct(members, environment.resolution)
    return members


def best_distinct(members: list[Member], resolution: float) -> list[Member]:
    """One member for each optimum, with the best first."""
    distinct: list[Member] = []
    for member in sorted(members, key=lambda member: -member.objective):
        if not distinct or distinct[-1].objective - member.objective > resolution:
            distinct.append(member)
    return distinct
