"""Starts for lines that hold few of the rows, in few columns."""

from dataclasses import replace

import numpy as np

from .._mixture.mixture import Mixture
from .._rows.table import as_floats
from .edits import mixture_around
from .sample import Equations, Sample

MAX_CONSENSUS_TERMS = 4  # with more, a few random rows are seldom of one class
_CONSENSUS_LINES, _CONSENSUS_ROWS = 100, 500


def by_consensus(
    sample: Sample, rows: Equations, n_lines: int, rng: np.random.Generator
) -> Mixture:
    """Line by line, the one through a few random rows that gathers the most unlikely crowd.

    Steps that heed every row cannot find a line that holds a tenth of them among clutter. Distances
    are taken at right angles, so that a steep line has as good a chance as a flat one.
    """
    n_terms, n_rows, found = rows.Z.shape[1], len(rows.y), []
    rows = replace(rows, Z=as_floats(rows.Z))
    for _ in range(n_lines):
        through = rng.integers(
            len(rows.y), size=(_CONSENSUS_LINES * (6 if rows.has_outliers else 1), n_terms)
        )
        Z, judges = rows.Z[through], rng.permutation(len(rows.y))[:_CONSENSUS_ROWS]
        grams = Z.swapaxes(1, 2) @ Z + 1e-10 * np.eye(n_terms)
        lines = np.linalg.solve(grams, Z.swapaxes(1, 2) @ rows.y[through][:, :, None])[:, :, 0]
        heights = lines @ rows.Z[judges].T
        slant = np.hypot(1, heights.std(axis=1) / max(np.std(rows.y), sample.floor))[:, None]
        distances = np.sort(np.abs(rows.y[judges] - heights), axis=1)
        counts = np.unique(np.geomspace(min(n_terms + 2, len(judges)), len(judges), 16).astype(int))
        bands = np.maximum(distances[:, counts - 1], sample.floor)
        density = counts / len(judges) * max(np.std(rows.y), sample.floor) * slant / bands
        surprise = (counts - n_terms) * (np.log(density) - 1)
        best, size = np.unravel_index(surprise.argmax(), surprise.shape)
        is_far = np.abs(rows.residuals(lines[best])) > 1.5 * bands[best, size]
        found.append((lines[best], bands[best, size] / 1.5, max((~is_far).sum(), 1) / n_rows))
        rows = rows.take(is_far) if is_far.sum() > n_terms else rows
    lines, scale, shares = map(np.array, zip(*found, strict=True))
    mixture = mixture_around(sample, rows, lines)
    outlier_share = mixture.outlier_share and float(np.clip(1 - shares.sum(), 0.05, 0.9))
    scale = np.maximum(scale, mixture.floor)
    return mixture._replace(scale=scale, shares=shares / shares.sum(), outlier_share=outlier_share)
