"""The search for the classes: `evolution.py` is its loop, and `mutations.py` its table of moves."""
