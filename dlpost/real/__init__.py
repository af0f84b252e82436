"""Real arithmetic: exact points, sums of squares, Z3, simulation. It knows no assertions."""
