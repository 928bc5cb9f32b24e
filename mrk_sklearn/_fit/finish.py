"""From the search's candidates to the maximum of the likelihood on the sample."""

import numpy as np

from .._mixture.em import Run, run_em
from .._mixture.records import Rules
from .candidates import Candidate
from .settings import Settings

_MAX_FINALISTS = 5
_SMALLEST_GAP, _LARGEST_GAP = 0.1, 3.0  # of log-likelihood


def maximize_on_sample(found: list[Candidate], settings: Settings) -> tuple[Run, Rules]:
    """Free the variances of the leading candidates; the likeliest result wins.

    Also returns the rules under which it was reached, whose floors must hold from then on.
    """
    ranked = sorted(found, key=lambda candidate: -candidate.score)
    finalists = ranked[:1]
    for candidate in ranked[1:]:
        is_close = candidate.score > ranked[0].score - _LARGEST_GAP
        is_new = candidate.score < finalists[-1].score - _SMALLEST_GAP
        if is_close and is_new and len(finalists) < _MAX_FINALISTS:
            finalists.append(candidate)
    results = [_maximize(candidate, settings) for candidate in finalists]
    # A handful of rows that happen to line up must not overturn the search's own choice.
    sample = ranked[0].sample
    rivals = [r for r in results[1:] if not Candidate(sample, r[0].mixture).has_a_handful]
    return max([results[0], *rivals], key=lambda result: result[0].history[-1])


def _maximize(candidate: Candidate, settings: Settings) -> tuple[Run, Rules]:
    sample, start = candidate.sample, candidate.mixture
    rules = sample.rules

    def climb(rules: Rules) -> Run:
        return run_em(sample.design, start, rules, settings.max_iter, settings.tol, settings.report)

    run = climb(rules)
    while not rules.tied:
        # A class that shrinks onto a few rows has no maximum, and keeps the search's variance.
        is_thin = Candidate(sample, run.mixture).is_thin
        collapsed = is_thin & (run.mixture.noise_std < start.noise_std)
        if not collapsed.any():
            break
        rules = rules._replace(min_noise=np.where(collapsed, start.noise_std, rules.min_noise))
        run = climb(rules)

    on_grid_floor = run.mixture.noise_std.max() <= sample.rules.min_noise
    if on_grid_floor and sample.rules.min_noise > sample.exact_noise:
        # Whole-number data can be exact, not rounded.
        start, exact_rules = run.mixture, sample.rules._replace(min_noise=sample.exact_noise)
        exact = climb(exact_rules)
        if Candidate(sample, exact.mixture).is_exact:
            return exact, exact_rules
    return run, rules
