"""The steps of a proof that a user states: lemmas, cases, values, variants and assertions."""
