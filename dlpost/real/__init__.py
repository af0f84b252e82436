"""Proofs and exact solutions of polynomial arithmetic, and Z3. It knows no systems."""
