"""Guesses that the exact methods then prove: bounds, barriers, and the steps of flowpipes."""
