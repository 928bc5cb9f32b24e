"""Judging fitted mixtures: the number of classes, what is doubtful, and how sure the rest is."""
