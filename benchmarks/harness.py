"""Timing and reporting."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

IMAGES = Path(__file__).parent.parent / "docs" / "images"
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def median_time(function: Callable[..., Any], *args: Any, repeats: int = 5) -> float:
    return float(np.median([timed(function, *args)[0] for _ in range(repeats)]))


def peak_megabytes(function: Callable[..., Any], *args: Any) -> float:
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_processes(function: Callable[..., Any], cases: list[tuple]) -> list[Any]:
    """On all cores, for work that is counted and not timed."""
    return Parallel(n_jobs=-1)(delayed(function)(*case) for case in cases)


def show(title: str, rows: Any) -> None:
    cells = pd.DataFrame(rows).map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell)
    table = cells.to_markdown(index=False, disable_numparse=True)
    print(f"\n### {title}\n\n{table}", flush=True)


def save(figure: Any, name: str) -> None:
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=100)
    print(f"\nSaved docs/images/{name}.png")
