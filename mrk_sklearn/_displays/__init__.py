"""Pictures, as scikit-learn Display classes. matplotlib is imported when one is drawn."""
