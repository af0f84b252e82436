"""Programs run in floating point, one run at a time and with no NumPy. Only search uses these."""
