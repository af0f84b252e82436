"""Counterexamples: exact starts, later failures, and paths through programs."""
