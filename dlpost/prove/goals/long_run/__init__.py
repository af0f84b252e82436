"""`stable`, `converges`, `region` and `equilibria`."""
