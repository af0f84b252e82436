"""Real arithmetic with functions, reduced to polynomial arithmetic by their properties."""
