"""Sets of states, taken through a whole claim."""
