"""The search on the sample, in its stages, and the mixtures that go on from it."""

from collections.abc import Sequence

import numpy as np

from .._mixture.mixture import Mixture
from .._rows.sampling import join
from .._search.candidates import Candidate
from .._search.edits import with_noise_of
from .._search.evolution import N_ELITE, Tally, best_distinct, evolve, successive_halving
from .._search.known import in_known_order
from .._search.noise import noise_moves, with_fitted_noise, with_heavy_tails, without_noise
from .._search.random_effects import may_gain_shape, takes_heavy_tails
from .._search.search import Search
from .fit import Finalists
from .given_start import from_model, resumed
from .minority import leftover_rows
from .stages import Stages

_NOISE_STARTS = 3  # of the elite, which are tried with heavy tails
_LATER_SHARE = 0.25  # of the budget, for the stages that start from a good mixture


def explore(stages: Stages, n_classes: int, parents: Sequence[Mixture] = ()) -> Finalists:
    """`parents` are good mixtures to breed from, beside the fresh starts."""
    sample, settings, initial = stages.sample, stages.settings, stages.settings.initial
    earlier = [model for model in settings.found_before if len(model.coef) == n_classes]
    parents = [*parents, *(from_model(sample, model) for model in earlier)]
    if initial is not None:
        parents = [in_known_order(sample, from_model(sample, initial))]
        if settings.n_init == "auto" and not np.isnan(initial.scale).any():
            forms = resumed(sample, parents[0], settings.gate)
            return Finalists(forms, []) if noise_moves(settings) else Finalists([], forms)
    search = Search(sample, sample, settings._replace(is_brief=not stages.is_small), stages.rng)
    direct = []
    if initial is not None and settings.n_init == "auto":
        elite, tally = successive_halving(search.members(parents), search), Tally()
    else:
        elite = search.first_elite(n_classes, [without_noise(sample, each) for each in parents])
        direct = _with_leftovers(stages, elite[0])
        if direct and direct[0].is_well_separated:
            return Finalists([], direct)
        elite, tally = evolve(elite, search)
    if noise_moves(settings) and not elite[0].is_exact:
        elite = _with_flexible_noise(stages, elite, parents)
    return Finalists(elite, direct, tally)


def _with_leftovers(stages: Stages, best: Candidate) -> list[Candidate]:
    """The best of a search among the sample and the rows that it leaves unexplained, if any."""
    if stages.is_small or best.is_well_separated:
        return []
    leftovers = leftover_rows(stages.table, best, stages.n_rows, stages.rng)
    if leftovers is None:
        return []
    block = join([stages.sample.block, leftovers])
    enlarged = stages.sample_of(block, stages.sample.scaling, stages.table.column_precision)
    search = Search(enlarged, enlarged, stages.settings.with_share(_LATER_SHARE), stages.rng)
    return evolve(search.first_elite(len(best.mixture.coef), [best.mixture]), search)[0][:1]


def _with_flexible_noise(
    stages: Stages, plain: list[Candidate], parents: Sequence[Mixture]
) -> list[Candidate]:
    """Mixtures with flexible noise join the elite. If one of them leads, the search goes on."""
    sample, settings, best = stages.sample, stages.settings, plain[0]
    search = Search(sample, sample, settings.with_share(_LATER_SHARE), stages.rng)
    kinds = []  # of noise, each with some starts
    # Beside random effects, only heavy tails change which classes are found. The rest can wait.
    shapes_classes = settings.flexible and may_gain_shape("heavy_tails", best)
    if shapes_classes and not best.is_well_separated:
        starts = [each.mixture for each in plain[:_NOISE_STARTS]]
        heavy = [with_heavy_tails(sample, m) for m in starts if takes_heavy_tails(sample, m)]
        kinds.append(search.members(heavy))
    if shapes_classes and parents and parents[0].noise_parts:
        heirs = search.members([parents[0], with_noise_of(parents[0], best.mixture)])
        kinds.append(heirs + search.breed(heirs, n_generations=0))
    flexible = [with_fitted_noise(search.most_promising(starts)) for starts in kinds if starts]
    elite = best_distinct(plain + flexible, search.resolution)
    if not parents:  # which would have brought the parts that paid before
        chosen = with_fitted_noise(elite[0], noise_moves(settings))
        elite = best_distinct([chosen, *elite], search.resolution)
    leader = elite[0].mixture
    is_new_kind = leader.noise_parts or (leader.effects and not best.mixture.effects)
    return evolve(elite[:N_ELITE], search)[0] if is_new_kind else elite
