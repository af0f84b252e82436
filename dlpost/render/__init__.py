"""Results as text, JSON, LaTeX, SymPy values and pictures."""
