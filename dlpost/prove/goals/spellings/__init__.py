"""Formulas with ε and δ as their authors spell them: the usual spelling is proved, as a lemma."""
