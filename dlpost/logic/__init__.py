"""Polynomials, formulas, systems and queries: immutable data, and how it is written."""
