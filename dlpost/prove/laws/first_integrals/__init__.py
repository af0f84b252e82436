"""First integrals, by linear algebra at generic points modulo a prime."""
