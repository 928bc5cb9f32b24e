"""Whether a fit predicts its own rows, and if not, the likeliest form of it that does.

The likelihood rewards a spike of density at some rows, however far off the others then are. So a
fit also meets scores that feel distance, in which it must not be clearly worse than one line by
least squares. Flexible noise that fails them loses parts, and constant shares get a gate.
"""

from dataclasses import replace
from operator import attrgetter

from .._fit.final import finalize
from .._fit.fit import Finalists, Fit
from .._fit.refinement import refine
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._search.candidates import Candidate
from .._search.edits import with_gate
from .._search.noise import without_noise, without_part
from .._search.sample import Sample
from .forecasts import Yardstick

_ROUGH = Stop(60, 1e-5)


def fit_that_predicts(fit: Fit) -> Fit:
    fitted, stages, settings = fit.fitted, fit.stages, fit.stages.settings
    if not fit.sample.moves_lines:
        return fit
    if settings.flexible and fitted.mixture.noise_parts:
        fitted = _with_sound_noise(fitted)
    if settings.gate == "auto" and _could_use_a_gate(fitted):
        fitted = _with_sound_shares(fitted, stages.sample)
    if fitted is fit.fitted:
        return fit
    refit = refine(stages, Finalists([], [fitted]), [stages.whole])
    return finalize(replace(refit, found=fit.found))


def predicts_worse(fit: Fit, other: Fit) -> bool:
    """Whether its R² is clearly below that of the `other`, and of one line in the other's terms."""
    own, theirs = Yardstick(fit.fitted), Yardstick(other.fitted)
    allowed = max(theirs.squared_error(other.fitted), theirs.of_line["squared_error"])
    allowed += theirs.margins["squared_error"]
    return own.unexplained(own.squared_error(fit.fitted)) > theirs.unexplained(allowed)


def changes_of_form(before: Fit, after: Fit) -> list[str]:
    """The parts of the noise that were dropped, and "gate" if one was added."""
    old, new = before.fitted.mixture, after.fitted.mixture
    changes = [part for part in old.noise_parts if part not in new.noise_parts]
    if old.gate is None and new.gate is not None:
        changes.append("gate")
    return changes


def _with_sound_noise(fitted: Candidate) -> Candidate:
    """Parts are dropped one by one. They are not blamed for what plain noise predicts no better."""
    sample, yardstick = fitted.sample, Yardstick(fitted)
    losses = yardstick.losses(fitted)
    if yardstick.are_no_worse(losses):
        return fitted
    plain = _refit(sample, without_noise(sample, fitted.mixture))
    of_plain = yardstick.losses(plain)
    if yardstick.are_no_worse(losses, of_plain):
        return fitted
    sound, by_bic = [plain], attrgetter("objective")
    while len(parts := fitted.mixture.noise_parts) > 1:
        fewer = [_refit(sample, without_part(part, fitted)) for part in parts]
        passed = [
            each for each in fewer if yardstick.are_no_worse(yardstick.losses(each), of_plain)
        ]
        sound, fitted = sound + passed, max(passed or fewer, key=by_bic)
    return max(sound, key=by_bic)


def _could_use_a_gate(fitted: Candidate) -> bool:
    """Groups are left to BIC: a gate soon overfits a few of them."""
    sample, mixture = fitted.sample, fitted.mixture
    has_constant_shares = len(mixture.shares) > 1 and mixture.gate is None
    return has_constant_shares and sample.has_cheap_lines and sample.block.group_starts is None


def _with_sound_shares(fitted: Candidate, sample: Sample) -> Candidate:
    """Constant shares extrapolate each line to every row, however far from its class's rows.

    They are judged on the first `sample`: one with unexplained rows added has other shares.
    """
    yardstick = Yardstick(fitted if fitted.sample is sample else Candidate(sample, fitted.mixture))
    error, margin = yardstick.squared_error(fitted), yardstick.margins["squared_error"]
    if error <= yardstick.of_line["squared_error"] + margin:
        return fitted
    gated = _refit(sample, with_gate(sample, fitted.mixture))
    return gated if yardstick.squared_error(gated) + margin < error else fitted


def _refit(sample: Sample, start: Mixture) -> Candidate:
    best = maximize(sample, start._replace(ridged=None), _ROUGH)
    return Candidate(sample, best.mixture, best.penalized)
