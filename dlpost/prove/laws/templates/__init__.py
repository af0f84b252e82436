"""The polynomial laws within a template, from a set of starts."""
