"""`post` and `pre` through programs."""
