"""Semidefinite programs, solved in floating point and rounded to exact solutions."""
