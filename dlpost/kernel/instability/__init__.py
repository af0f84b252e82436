"""Rules that deny stability and convergence by the linear part."""
