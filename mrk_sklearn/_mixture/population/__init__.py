"""EM for many mixtures at once, which shares the cost of Python's calls between them.

Arrays have the shape (classes, mixtures, ...). The results are rough: they rank the mixtures of a
search, and `optimize.py` takes the best to its maximum.
"""
