"""The Kaczmarz solvers. Algorithm 1 of the paper is in `algorithm.py`."""
