"""The methods that answer queries, and the strategy that orders them. None is trusted."""
