"""Proofs that hold because the model has fewer runs than its author meant."""
