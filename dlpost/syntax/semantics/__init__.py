"""From parse trees to terms, claims and queries, with definitions expanded within the limits."""
