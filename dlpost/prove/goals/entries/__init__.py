"""The entries of archives, which are read more generously than a `check`."""
