"""Judging fitted mixtures: the number of classes, and what to warn of."""
