"""The mathematics of a mixture of regressions."""
