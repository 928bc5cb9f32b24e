"""The paper's algorithm as a function: checks around the kernel in `_kaczmarz/algorithm.py`."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from .._checks.arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_numbers,
    check_real,
    make_rng,
)
from .._kaczmarz.algorithm import Pace
from .._kaczmarz.extended import extended_rounds
from .._kaczmarz.marks import blank_marks
from .._kaczmarz.rules import RULES
from .._kaczmarz.system import System, make_system
from .._kaczmarz.walk import Walk
from .._rows.memory import require_memory
from .._utils.progress import progress_bar
from .._utils.typing import Array, Data, Matrix


@dataclass(frozen=True)
class KaczmarzResult:
    """What `multi_kaczmarz` returns.

    Attributes
    ----------
    iterates : ndarray of shape (K, d)
    path : ndarray of shape (n_steps + 1, K, d) or None
        With `return_path`: `x0`, then the iterates after each step. It stops before `refine`.
    marks : ndarray of int, of shape (n,), or None
        With `return_marks`: each row's class at its last visit; -1 if it had none or was in doubt.
    converged : bool or None
        With `refine`: whether each iterate is the least-squares solution of its nearest rows.
    """

    __module__ = "mrk_sklearn"

    iterates: Array
    path: Array | None = None
    marks: Array | None = None
    converged: bool | None = None


def multi_kaczmarz(
    M: Data,
    b: Data,
    x0: Data,
    *,
    n_steps: int,
    swap_probability: float = 0.0,
    sampling: Any = "uniform",
    n_candidates: int | None = None,
    refine: str | None = None,
    max_rounds: int = 1000,
    return_path: bool = False,
    return_marks: bool = False,
    verbose: int = 0,
    random_state: Any = None,
) -> KaczmarzResult:
    """Solve several shuffled linear systems at once: Algorithm 1 of George, Yaniv and Needell.

    Each step draws a row, and projects the nearest iterate onto its hyperplane. With one iterate,
    this is randomized Kaczmarz. Nothing is preconditioned, and no argument is changed.

    Parameters
    ----------
    M : array-like or sparse matrix of shape (n, d)
        A step that draws an all-zero row moves nothing.
    b : array-like of shape (n,)
    x0 : array-like of shape (K, d)
        The starting iterates.
    n_steps : int
    swap_probability : float in [0, 1], default=0.0
        The chance that a uniformly drawn iterate moves instead: as far as the nearest one would
        have, in its own direction.
    sampling : str or array-like of shape (n,), default="uniform"
        The row rule. A row's distance is that from its hyperplane to the nearest iterate.

        - "uniform", "row_norm" (squared), or an array of relative probabilities.
        - "max_distance": the farthest of all rows.
        - "motzkin": the farthest of 4 drawn rows (sampling Kaczmarz-Motzkin).
        - "selectable_set": the first of 8 drawn rows that no iterate solves yet.
        - "adaptive": of 4 drawn rows, one that is unmarked or whose class has converged least.
    n_candidates : int, optional
        How many rows the last three rules draw.
    refine : {None, "extended"}, default=None
        "extended" follows the steps with rounds of extended Kaczmarz, which take each iterate to
        the least-squares solution of its nearest rows. It is for noisy systems.
    max_rounds : int, default=1000
        The most rounds of `refine`.
    return_path, return_marks : bool, default=False
    verbose : int, default=0
        Show a progress bar.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    KaczmarzResult

    Examples
    --------
    >>> M, b = [[1.0], [2.0], [1.0], [3.0]], [1.0, 2.0, -2.0, -6.0]
    >>> multi_kaczmarz(M, b, [[0.5], [-1.0]], n_steps=50, random_state=0).iterates
    array([[ 1.],
           [-2.]])
    """
    check_integer("n_steps", n_steps, least=0)
    check_real("swap_probability", swap_probability, most=1)
    check_choice("refine", refine, [None, "extended"])
    check_integer("max_rounds", max_rounds)
    check_flag("return_path", return_path)
    check_flag("return_marks", return_marks)
    if not isinstance(verbose, bool):
        check_integer("verbose", verbose, least=0)
    M, b, x = _check_matrix(M), check_numbers("b", b), check_numbers("x0", x0)
    n_rows, n_columns = M.shape
    if b.shape != (n_rows,):
        raise ValueError(
            f"b must have the shape ({n_rows},), one entry per row of M; got {b.shape}."
        )
    if x.ndim != 2 or x.shape[1] != n_columns or not len(x):
        raise ValueError(f"x0 must have the shape (K, {n_columns}), with K >= 1; got {x.shape}.")
    walk = _make_walk(
        _check_norms(make_system(M, b)), sampling, n_candidates, make_rng(random_state)
    )

    path = None
    if return_path:
        require_memory((n_steps + 1.0) * x.size, M.shape, "Lower n_steps, or drop return_path.")
        path = np.empty((n_steps + 1, *x.shape))
        path[0] = x
    marks = blank_marks(n_rows, len(x)) if return_marks else None
    converged = None
    with progress_bar(verbose, total=n_steps) as report:
        steps = None if path is None else path[1:]
        walk.run(x, int(n_steps), Pace(float(swap_probability)), marks, steps, report)
    if refine is not None:
        converged = any(islice(extended_rounds(M, b, x, walk.rng), max_rounds))
    if not np.isfinite(x).all():
        raise ValueError("The iterates overflowed. Rescale M, b and x0 toward 1.")
    return KaczmarzResult(x, path, None if marks is None else marks.of_row, converged)


def _check_matrix(M: Data) -> Matrix:
    if sparse.issparse(M) and M.ndim == 2:
        M = sparse.csr_array(M, copy=True)
        M.check_format(full_check=True)  # the kernel trusts the indices
        M.data = check_numbers("M", M.data)
        M.sum_duplicates()
    elif isinstance(M, np.ndarray) and M.dtype in (np.float32, np.float64) and not np.ma.isMA(M):
        M = np.asarray(M)  # no copy of a memory map; `_check_norms` reads its values
    else:
        M = check_numbers("M", M)
    if M.ndim != 2 or 0 in M.shape:
        raise ValueError(f"M must be a matrix with rows and columns; its shape is {M.shape}.")
    return M


def _check_norms(system: System) -> System:
    if not np.isfinite(system.squared_norms).all():
        raise ValueError(
            "M contains NaN or infinity, or values whose squares overflow. Drop or rescale them."
        )
    if not system.squared_norms.any():
        raise ValueError("M is all zeros, or so small that its squares are. Rescale it.")
    return system


def _make_walk(system: System, sampling: Any, n_candidates: Any, rng: np.random.Generator) -> Walk:
    weight = None
    if isinstance(sampling, str) or sampling is None:
        check_choice("sampling", sampling, RULES)
    else:
        weight, sampling = check_numbers("sampling", sampling), "uniform"
        if weight.shape != system.b.shape or weight.min() < 0 or not weight.any():
            raise ValueError(
                f"An array for sampling needs one probability for each of the {len(system.b)} "
                "rows of M, none negative and not all zero."
            )
    walk = Walk(system, sampling, weight, rng)
    if n_candidates is not None:
        check_integer("n_candidates", n_candidates)
        if walk.rule.n_candidates < 2:
            raise ValueError(
                "n_candidates needs sampling='motzkin', 'selectable_set' or 'adaptive'. Drop it."
            )
        walk.rule = walk.rule._replace(n_candidates=int(n_candidates))
    return walk
