"""From a claim about programs to its obligations, and the invariants that loops need."""
