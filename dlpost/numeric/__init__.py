"""Floating point: evaluation, simulation and the semidefinite solvers. It proves nothing."""
