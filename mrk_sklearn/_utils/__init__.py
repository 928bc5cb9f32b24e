"""Small tools that know nothing of mixtures."""
