"""Proofs that a target is not stable, or that some run does not converge to it."""
