"""Rewriting a conjunction to fewer symbols and lower degree, with proofs."""
