"""The rules for the long run: compactness, the second-order test, descent and limit points."""
