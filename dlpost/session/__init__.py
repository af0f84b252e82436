"""Runs queries: definitions, dispatch, worker processes and their limits."""
