"""Differential inequalities, and comparison with a system without units."""
