"""One goal about one system: the state of the search, its strategy, and sources of invariants."""
