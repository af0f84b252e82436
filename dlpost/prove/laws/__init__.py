"""Equational questions: `post`, `pre`, `laws` and `simplify`."""
