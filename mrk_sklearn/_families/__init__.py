"""The distributions of a target about its line. They know nothing of classes, blocks or storage."""

from .base import Family
from .beta_binomial import BetaBinomial
from .binomial import Binomial
from .flexible import Flexible
from .gamma import Gamma
from .gaussian import Gaussian
from .negative_binomial import NegativeBinomial
from .poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "flexible": Flexible,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "beta_binomial": BetaBinomial,
    "gamma": Gamma,
}
