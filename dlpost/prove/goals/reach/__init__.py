"""Reachable sets through jumps, for claims whose numbers are bounded."""
