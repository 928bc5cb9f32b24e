"""How much a search may do.

Work is counted by a cost model and never by the clock, so that a seed gives the same model however
fast the machine is. Costs are about seconds, on the machine of the benchmarks.
"""

from math import ceil

from .candidates import Candidate
from .sample import Sample
from .settings import Settings
from .sparse_starts import ROWS_PER_LINE

_EFFORT = {"auto": 1.0, "thorough": 6.0}
_PATIENCE, _BRIEF_PATIENCE = 2.0, 0.7  # generations without progress, for each class
_MOST_GENERATIONS = 3.0  # times the patience
_LARGE_STEP = 1e5  # stored terms, times classes
_MOST_SAMPLES = 8
_OF_NOTE = 0.05  # of log-likelihood for each row, by which an optimum trails the best
_PLENTY_OF_ROWS = 20  # for each unknown
_GENERATION_COST = 1.5e-3  # of one EM step for all the children
_FEWEST_CHILDREN, _MOST_CHILDREN = 4, 48
_FIRST_RUN = 200  # Kaczmarz steps for each unknown
_RUN_GROWTH = 4  # from one generation to the next
_RUN_COST = 0.05  # the most that a run may grow to
_DRAW_COST, _LINE_COST, _TERM_COST = 6e-8, 6e-9, 7e-10  # the parts of a Kaczmarz step
_LONGEST_RUN = 1e5  # at one row for each unknown
_SHORTEST_CHAIN, _FIRST_CHAIN = 40, 200
_CHAIN_COST = 0.3  # the most that a chain may grow to
_LONGEST_CHAIN = 1e7  # over the squared rows of a line: with more rows, the peak is sooner found


def _effort(settings: Settings) -> float:
    return settings.share * _EFFORT[settings.n_init] if isinstance(settings.n_init, str) else 1.0


def is_spent(settings: Settings, best: Candidate, n_generations: int, n_idle: int) -> bool:
    if not isinstance(settings.n_init, str):
        return n_generations >= settings.n_init
    for_each_class = _BRIEF_PATIENCE if settings.is_brief else _PATIENCE
    patience = max(for_each_class * _effort(settings) * len(best.mixture.coef), 1)
    if n_generations >= _MOST_GENERATIONS * patience:
        return True
    if best.is_well_separated or _noise_shows_misfit(best):
        patience *= min(best.overlap, 1) ** 2
    least_patience = 0 if best.is_well_separated else 1
    return n_idle >= max(round(patience), least_patience)


def most_samples(settings: Settings, first_elite: list[Candidate]) -> int:
    """That a large table's search may use.

    The first will do if its search met no other optimum of note, or is one of many: for several
    numbers of classes, or several kinds of noise. With random effects, more would cost too much.
    """
    best, is_one_of_many = first_elite[0], settings.share < 1 or settings.flexible
    if is_one_of_many or not settings.searches_freely or best.is_well_separated:
        return 1
    if best.mixture.effects is not None:
        return 1
    least, has_gate = best.objective - _OF_NOTE * best.sample.n_rows, best.mixture.gate is not None
    # With or without a gate, the same classes are no other optimum.
    others = [each for each in first_elite[1:] if (each.mixture.gate is not None) == has_gate]
    return _MOST_SAMPLES if others and others[0].objective > least else 1


def is_worth_scouting(settings: Settings, sample: Sample, n_lines: int) -> bool:
    """Whether starts cost enough to be worth saving. A thorough search saves none.

    Nor does one with factors: classes look clear even where half the levels have exchanged them.
    """
    is_large = sample.fraction < 1 or sample.equations.Z.size * n_lines > _LARGE_STEP
    return (
        is_large and _effort(settings) <= 1 and not (sample.structure.selects or sample.has_levels)
    )


def n_children(settings: Settings, step_cost: float) -> int:
    """In a generation, if one EM step for one child costs that much."""
    affordable = ceil(_GENERATION_COST * min(_effort(settings), 1) / step_cost)
    return max(min(affordable, _MOST_CHILDREN), _FEWEST_CHILDREN)


def run_length(settings: Settings, sample: Sample, n_lines: int, n_generations: int) -> float:
    """Kaczmarz steps for each unknown. Long runs win where rows are few, and only there."""
    if sample.structure.selects:
        return _chain_length(settings, sample, n_lines, n_generations)
    Z = sample.equations.Z
    n_rows, n_unknowns = Z.shape[0], n_lines * Z.shape[1]
    step_cost = _DRAW_COST + (n_lines + 1) * (_LINE_COST + _TERM_COST * Z.size / n_rows)
    affordable = _effort(settings) * _RUN_COST / (n_unknowns * step_cost)
    useful = _LONGEST_RUN * min(n_unknowns / n_rows, 1) ** 3
    grown = _FIRST_RUN * _RUN_GROWTH**n_generations
    return max(min(grown, affordable, useful), _FIRST_RUN)


def _chain_length(settings: Settings, sample: Sample, n_lines: int, n_generations: int) -> float:
    """The same for sparse starts, in sweeps."""
    rows_per_line = min(sample.n_rows / n_lines, ROWS_PER_LINE)
    sweep_cost = (
        n_lines * sample.scaling.n_terms * (_DRAW_COST + _TERM_COST * n_lines * rows_per_line)
    )
    affordable = _effort(settings) * _CHAIN_COST / sweep_cost
    useful = _LONGEST_CHAIN / rows_per_line**2
    grown = _FIRST_CHAIN * _RUN_GROWTH**n_generations
    return max(min(grown, affordable, useful), _SHORTEST_CHAIN)


def _noise_shows_misfit(best: Candidate) -> bool:
    """Whether a poor optimum would have much noise beside the gaps between its lines.

    Counts have no fitted noise, and random effects absorb a misfit. Under a gate the lines part
    where their rows are not, and on few rows any lines can be made to pass near them.
    """
    mixture = best.mixture
    has_plenty = best.sample.n_rows >= _PLENTY_OF_ROWS * mixture.coef.size
    has_own_noise = mixture.family.is_additive and mixture.effects is None
    return has_plenty and has_own_noise and mixture.gate is None
