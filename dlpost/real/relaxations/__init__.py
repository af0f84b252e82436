"""Contradictions from linear and semidefinite relaxations of a conjunction."""
