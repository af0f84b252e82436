"""Positivity, boxes and other linear bounds, in time linear in the system."""
