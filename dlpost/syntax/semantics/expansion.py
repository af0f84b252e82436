"""Terms multiplied out, where the reader has to know what cancels."""

from __future__ import annotations

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation


def expanded(term: t.Term) -> t.Term:
    """The same term as a sum of monomials; or unchanged, if that would have a value elsewhere."""
    names = t.variables(term)
    translation = Translation(table := table_for([term], names), names)
    value = translation.value(term)
    # As `(1/k)^40`, a divisor keeps the condition `k != 0` in its plain form.
    meanings = {
        name: t.Product((t.ONE, meant)) if isinstance(meant, t.Inverse) else meant
        for name, meant in table.meanings.items()
    }
    result = term_of(value.poly, meanings)
    try:
        is_same = not value.conditions or translation.value(result).conditions == value.conditions
    except ValueError:
        is_same = False
    return result if is_same else term


def lasting_terms(*roots: c.Node) -> list[t.Term]:
    """The terms of formulas and programs, without what cancels in them."""
    terms: list[t.Term] = []
    for node in c.nodes(*roots):
        if isinstance(node, c.Compare):
            terms.append(t.Sum((node.left, t.Negative(node.right))))
        elif isinstance(node, c.System):
            terms += [*(rate for _, rate in node.equations), *node.bounds]
        elif isinstance(node, c.Assign) and node.value is not None:
            terms.append(node.value)
    return [expanded(term) for term in terms]
