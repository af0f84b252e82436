"""Regions of attraction in floating point: what seems provable, and what simulation shows."""
