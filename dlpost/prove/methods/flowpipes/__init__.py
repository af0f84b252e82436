"""Bounded time by enclosures, and `bound`."""
