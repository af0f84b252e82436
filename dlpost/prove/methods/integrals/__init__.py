"""First integrals, Darboux polynomials, and forms that never rise."""
