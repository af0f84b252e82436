"""The search for Lyapunov functions, in coordinates that are zero at the target."""
