"""Advice on slips and ambiguous text, and warnings on queries that are probably not meant."""
