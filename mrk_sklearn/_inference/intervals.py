"""The errors of the lines that a model keeps for its prediction intervals."""

from collections.abc import Sequence

from .._fit.pipeline import Fit
from .._fit.stream import Stream
from .._mixture.line_errors import LineErrors, line_errors
from .._mixture.model import Model
from .._mixture.optimize import evaluate
from .._mixture.structure import Structure
from .._mixture.terms import outline


def errors_of_fit(fit: Fit) -> LineErrors:
    """From the sample's sums, scaled up to the table, or else from the table's own."""
    subsamples, mixture = fit.subsamples, fit.fitted.mixture
    if mixture.family.shape:
        # Skew and light tails would overstate the information of a few rows, so they are left out.
        tails = {name: v for name, v in mixture.family.shape.items() if name == "heavy_tails"}
        mixture = mixture._replace(family=subsamples.structure.family_with(tails))
    problem = (fit.fitted.sample if subsamples.is_sample_fair else subsamples.whole).problem
    problem = problem._replace(constraints=problem.constraints._replace(move_lines=True))
    sums = evaluate(problem, mixture, for_curvature=True).sums
    to_table = subsamples.data_summary.total_weight / sums.total_weight
    constraints = subsamples.scaling.constraints(subsamples.structure, subsamples.row_unit)
    return line_errors(
        subsamples.scaling,
        constraints._replace(ridge=sums.ridge(constraints)),
        mixture,
        to_table * outline(sums.grams),
        to_table * sums.line_weight,
        subsamples.data_summary.y_range,
    )


def errors_of_stream(
    model: Model, stream: Stream, structure: Structure, y_ranges: Sequence[tuple[float, float]]
) -> LineErrors:
    """From its sums, in which older rows have faded, scaled up to all the rows that it has seen."""
    scaling, growth = stream.scaling, stream.seen_weight / stream.sums["total_weight"]
    lows, highs = zip(*y_ranges, strict=True)
    return line_errors(
        scaling,
        scaling.constraints(structure, stream.row_unit),
        scaling.from_model(model, stream.floor),
        growth * stream.sums["grams"],
        growth * stream.sums["line_weight"],
        (min(lows), max(highs)),
    )
