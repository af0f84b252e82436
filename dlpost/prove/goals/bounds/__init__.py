"""`bound`: how high and how low a term can get."""
