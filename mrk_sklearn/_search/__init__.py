"""The search for the classes, on a sample. `search.py` leads it."""
