"""Real arithmetic: exact points, sums of squares, Z3, simulation. Nothing here knows of assertions."""
