"""Searches for the points and runs that make a number least or greatest."""
