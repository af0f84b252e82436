"""Points that satisfy a formula."""
