"""Values and slopes of terms and formulas in floating point, and the units to take them in."""
