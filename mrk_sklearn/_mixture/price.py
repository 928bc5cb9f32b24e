"""What parameters cost, in the log-likelihood of a stage's rows, whose mean weight is 1.

Every price that the fit compares is here, with the scaling between a sample and the table.
"""

import math
from typing import Any

import numpy as np

from .._utils.typing import Array
from .mixture import Mixture
from .parts import parts_of
from .scaling import KEPT
from .stage import Stage

ROUGH_FIT_TOLERANCE = 3.0  # the log-likelihood that a mixture may gain from a precise finish
_SAMPLING_ERROR = 0.6  # of the difference of two optima in the log-likelihood of one row


def count_parameters(stage: Stage, mixture: Mixture) -> int:
    return int(sum(part.count(mixture, stage) for part in parts_of(mixture)))


def bic_price(stage: Stage) -> float:
    """Of one parameter on the whole table: Schwarz's log(n) / 2, for n observations."""
    n = stage.n_observations
    return math.log(max(n, 3.0)) / 2 * stage.table_rows / n


def parameter_price(stage: Stage) -> float:
    """On a part f of the rows: f times `bic_price`, and Akaike's 1 - f for what it overfits."""
    return stage.fraction * bic_price(stage) + 1 - stage.fraction


def price(stage: Stage, mixture: Mixture) -> float:
    """Of all its parameters. On the whole table this is BIC's, but for flexible noise.

    With few rows, lines can line up any edge or peak of a flexible density, which BIC misses. So
    each of its parts costs a further m min(1, 5 m / n), with m = K p + 5: a rule of thumb.
    """
    of_noise, of_others = bic_price(stage), parameter_price(stage)
    total = sum(
        part.count(mixture, stage) * (of_noise if part.is_of_noise else of_others)
        for part in parts_of(mixture)
    )
    total += charge_for_selection(stage, mixture)
    n_free = stage.terms_of_all_lines(mixture) + 5
    return total + len(mixture.noise_parts) * n_free * min(1.0, 5 * n_free / stage.n_rows)


def picking_price(stage: Stage, log_choices: Any) -> Any:
    """What new terms, the best of m, must gain beyond their `price`: log m + (1 - f) log n.

    log m is the extended BIC's (Chen and Chen, 2008). On a small part f of a table, p parameters
    cost about p, which they often gain by chance. They gain p + log n with a chance under n^(-2/3),
    by the χ² bound of Laurent and Massart (2000).
    """
    return log_choices + (1 - stage.fraction) * math.log(stage.n_rows)


def charge_for_picks(stage: Stage, n_picks: Any, n_terms: Any, n_rows: Any) -> Any:
    """The `picking_price` of a line's sets of terms, on the rows of its class.

    With p terms in use, the best of m gains about n / (n - p) log m by chance. Each pick pays that
    factor's mean from 0 to p. Without it, a line through all its rows would always win.
    """
    filled = np.clip(n_terms / (n_rows + 1e-9), 1e-9, 0.999)
    return n_picks * _price_of_pick(stage, stage.n_choices[0]) * -np.log1p(-filled) / filled


def _price_of_pick(stage: Stage, n_choices: int) -> float:
    return picking_price(stage, stage.design_effect * math.log(max(n_choices, 1)))


def charge_for_selection(stage: Stage, mixture: Mixture) -> float:
    """For all that the lines and the gate picked under `select_features`."""
    if not stage.structure.selects:
        return 0.0
    sets, n_lines = stage.scaling.line_sets, len(mixture.coef)
    n_picks = np.array([_count_sets(sets[own]) for own in mixture.terms_in_use])
    n_rows = mixture.shares[:n_lines] * stage.n_rows
    charge = charge_for_picks(stage, n_picks, stage.own_terms(mixture), n_rows).sum()
    if mixture.gate is not None:
        charge += _count_sets(stage.scaling.gate_sets) * _price_of_pick(stage, stage.n_choices[1])
    return float(charge)


def _count_sets(sets: Array) -> int:
    return len(set(sets.tolist()) - {KEPT})


def could_gate_pay(stage: Stage, n_classes: int, n_slopes: float, n_units: float) -> bool:
    """A gate gains the most, log K for each unit, where X decides the class."""
    return (n_classes - 1) * n_slopes * parameter_price(stage) < n_units * math.log(n_classes)


def boundary_price(stage: Stage) -> float:
    """On the table, of a boundary between regions of X. It is picked from about n places."""
    return math.log(stage.table_rows)


def tolerance(stage: Stage) -> float:
    """How far a mixture may trail on these rows, and yet be best on the whole table."""
    return ROUGH_FIT_TOLERANCE + _SAMPLING_ERROR * math.sqrt(stage.n_rows * (1 - stage.fraction))


def chance_gain(stage: Stage, n_parameters: int) -> float:
    """What they gain by chance here and not on the table: χ² / 2 has a mean of 1/2 for each."""
    return (1 - stage.fraction) * n_parameters / 2


def on_stage(stage: Stage, charge: float) -> float:
    """These rows' part of a charge on the whole table."""
    return stage.fraction * charge


def on_table(stage: Stage, gain: float) -> float:
    """A gain of log-likelihood here, as one of -2 log-likelihood on all the user's rows."""
    return float(2 * gain / stage.fraction * stage.table_weight / stage.table_rows)


def criterion_price(name: str, total_weight: float) -> float:
    """Of one parameter in a published criterion, in -2 log-likelihood of the user's rows.

    Unlike `bic_price`, it reads all weights as frequencies. A fit warns of those that are not.
    """
    if name == "aic":
        return 2.0
    return math.log((total_weight + 2) / 24 if name == "adjusted_bic" else total_weight)  # Sclove's


def bic_gap(stage: Stage, gain: float, n_parameters: int) -> float:
    """The change in the table's BIC, from that many further parameters and their gain here."""
    cost = criterion_price("bic", stage.table_weight) * n_parameters
    return float(cost - on_table(stage, gain - chance_gain(stage, n_parameters)))
