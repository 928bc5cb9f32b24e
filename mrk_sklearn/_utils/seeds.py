"""Random numbers for the package's own use, where the user gives no seed for them."""

import numpy as np

_OUR_KEY = int.from_bytes(b"mrk")


def private_rng(seed: int = 0) -> np.random.Generator:
    """Independent of `default_rng(seed)`, which may be what made the very rows at hand."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_OUR_KEY]))
