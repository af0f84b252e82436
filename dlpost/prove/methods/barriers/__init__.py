"""Barrier certificates, by semidefinite and linear programming."""
