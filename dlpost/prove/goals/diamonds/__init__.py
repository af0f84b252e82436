"""Diamonds over loops and systems: some run meets the goal, so an assumed box is false."""
