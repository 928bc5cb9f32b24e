"""The stages of a fit. `pipeline.py` puts them in order."""
