"""Loops as automata, with a function for each mode that no flow and no jump raises."""
