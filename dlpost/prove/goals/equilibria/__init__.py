"""`equilibria`: the states at rest, a proof that there is no other, and their stability."""
