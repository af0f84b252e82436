"""Runs of systems and of programs in floating point."""
