"""An invariant polyhedron, by Nagumo's theorem: no face may have the flow pointing out.

`x >= 0 & y >= 0 -> [{x' = y - k*x, y' = x*y}] x >= 0` needs only signs. This works on the terms as
written, with no ring of the whole system, so its time is linear in the system.
"""

from __future__ import annotations

from itertools import chain

from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.faces.region import Setting
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.prove.methods.polyhedra import facets
from dlpost.prove.methods.polyhedra.arguments import Arguments
from dlpost.prove.methods.polyhedra.search import Facets
from dlpost.prove.methods.polyhedra.totals import totals
from dlpost.prove.workbench import Workbench


def polyhedron(assertion: Assertion, bench: Workbench, by_signs: bool = False) -> Polyhedron | None:
    """With `by_signs`, no face gets any arithmetic."""
    try:
        setting = Setting(assertion)
    except Rejected:
        return None
    # The other methods say which term of the precondition has no value.
    if not setting.at_start.have_values(c.terms_in(*setting.initial)):
        return None
    bench.budget.enter("faces")
    post, arguments = c.conjuncts(assertion.post), Arguments(bench.budget)
    wanted = list(facets.stated(setting, (p for p in post if getattr(p, "operator", "") != "=")))
    orthant, strict = list(facets.orthant(setting)), list(facets.orthant(setting, is_strict=True))

    def among(candidates: list[c.Compare], means: Arguments | None) -> Polyhedron | None:
        stated = {facets.upright(facet): facet for facet in wanted}
        # The postcondition's own spelling of a facet needs no arithmetic.
        listed = [stated.get(facet := facets.upright(found), facet) for found in candidates]
        return Facets(setting, post, listed, strict, means).polyhedron(bench.budget)

    proof, tried = among(candidates := [*wanted, *orthant], None), 0
    rounds = (
        facets.bounds_at_start(setting),
        facets.factors(setting),
        chain(facets.shared_bounds(setting, wanted), totals(setting, bench.budget)),
    )
    for more in rounds if wanted and not by_signs else ():
        if proof is None and len(candidates := list(dict.fromkeys([*candidates, *more]))) > tried:
            proof, tried = among(candidates, arguments), len(candidates)
    return proof
