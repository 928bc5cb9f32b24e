"""The estimators: parameters, names, pandas and scikit-learn."""
