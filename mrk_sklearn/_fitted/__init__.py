"""What a fitted estimator holds, and the format in which it is stored."""
