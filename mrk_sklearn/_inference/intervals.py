"""The errors of the lines that a model keeps for its prediction intervals."""

from .._fit.fit import Fit
from .._fit.stream import Stream
from .._mixture.line_errors import LineErrors, line_errors
from .._mixture.solution import evaluate


def errors_of_fit(fit: Fit) -> LineErrors:
    """From the sample's sums, unless it has too many rows of rare levels."""
    mixture, stage = fit.fitted.mixture, fit.sample if fit.stages.rare is None else fit.stages.whole
    if mixture.family.shape:
        # Skew and light tails would overstate the information of a few rows, so they are left out.
        tails = {name: v for name, v in mixture.family.shape.items() if name == "heavy_tails"}
        mixture = mixture._replace(family=stage.structure.family_with(tails))
    sums = evaluate(stage, mixture, with_curvature=True).sums
    return line_errors(stage, mixture, sums, fit.stages.data_summary.y_range)


def errors_of_stream(
    stream: Stream, earlier: LineErrors, y_range: tuple[float, float]
) -> LineErrors:
    low, high = min(earlier.y_range[0], y_range[0]), max(earlier.y_range[1], y_range[1])
    mixture = stream.scaling.from_model(stream.model, stream.floor)
    return line_errors(stream.stage, mixture, stream.sums, (low, high))
