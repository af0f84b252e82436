"""Ideals and exact linear algebra. Nothing here knows of assertions."""
