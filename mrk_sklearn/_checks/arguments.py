"""Checks of single arguments. Each error names the argument and what it takes."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from .._utils.messages import brief
from .._utils.typing import Array


def refuse(
    name: str, wanted: str, value: Any, words: Collection[Any] = (), cure: str = ""
) -> NoReturn:
    choices = [*([wanted] if wanted else []), *map(repr, words)]
    listed = choices[0] if len(choices) == 1 else f"{', '.join(choices[:-1])} or {choices[-1]}"
    raise ValueError(f"{name} must be {listed}; got {brief(value)}. {cure}".strip())


def is_one_of(value: Any, words: Collection[Any]) -> bool:
    return (value is None or isinstance(value, str)) and value in words


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_choice(name: str, value: Any, words: Collection[Any]) -> None:
    if not is_one_of(value, words):
        refuse(name, "", value, words)


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        refuse(name, "True or False", value)


def check_integer(name: str, value: Any, least: int = 1, words: Collection[Any] = ()) -> None:
    if not (is_one_of(value, words) or (is_integer(value) and value >= least)):
        refuse(name, f"an integer of at least {least}", value, words)


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        refuse("n_jobs", "an integer other than 0", n_jobs, [None])


def check_real(name: str, value: Any, most: float = np.inf, words: Collection[Any] = ()) -> None:
    """A finite number from 0 to `most`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_one_of(value, words) or (is_number and 0 <= value <= most and value < np.inf)):
        wanted = "a finite number of at least 0" if most == np.inf else f"a number in [0, {most}]"
        refuse(name, wanted, value, words)


def check_numbers(name: str, value: Any) -> Array:
    """A new float64 array of the finite real numbers in `value`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {array.dtype}")
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from error
    if not np.isfinite(array).all() or np.ma.is_masked(value):
        raise ValueError(f"{name} contains NaN or infinity. Drop or replace those entries.")
    return array


def make_rng(random_state: Any) -> np.random.Generator:
    """A generator of our own. As in scikit-learn, None draws on NumPy's global state."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None or isinstance(random_state, np.random.RandomState):
        source: Any = np.random if random_state is None else random_state
        return np.random.default_rng(source.randint(2**31 - 1, size=4))
    if not (is_integer(random_state) and random_state >= 0):
        wanted = "an integer of at least 0, a RandomState, a Generator"
        refuse("random_state", wanted, random_state, [None])
    return np.random.default_rng(random_state)
