"""What a reader needs of a proof, or of a search that failed, as data."""
