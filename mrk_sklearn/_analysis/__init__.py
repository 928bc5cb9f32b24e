"""What a fitted model can tell: predictions, criteria and standard errors."""
