"""Rows as linear constraints on their monomials. For linear rows that decides everything.

`x*y >= 1 & x*y + z^2 <= 0` has no solution even with `x*y` and `z^2 >= 0` as unknowns. The
multipliers of Farkas's lemma are the proof.
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom
from dlpost.real.identities import trichotomy
from dlpost.real.lemmas import Summand, identity
from dlpost.real.presolve.intervals import Intervals
from dlpost.real.presolve.reduction import Reduction
from dlpost.real.relaxations import simplex
from dlpost.real.solutions.examples import Example
from dlpost.real.sparse import terms

_ONE = fmpq(1)


def linearly(
    reduction: Reduction, rows: Sequence[Atom], budget: Budget
) -> RealProof | Example | None:
    """A contradiction, or a solution if the rows are linear."""
    plain = [atom for atom in rows if atom.relation != "!="]
    monomials = list(dict.fromkeys(m for atom in rows for m, _ in terms(atom) if m))
    plain += Intervals(reduction.lemmas, rows).atoms(monomials)
    values = _solve(reduction, plain, budget)
    if not isinstance(values, dict):
        return values
    # A convex set that lies within finitely many hyperplanes lies within one of them.
    passed: list[Atom] = []
    for atom in (atom for atom in rows if atom.relation == "!="):
        passed.append(atom)
        if _value(atom, values):
            continue
        other = above = _solve(reduction, [*plain, Atom(atom.poly, ">")], budget)
        if not isinstance(above, dict):
            other = _solve(reduction, [*plain, Atom(-atom.poly, ">")], budget)
            if not isinstance(other, dict):
                return trichotomy(atom, above, other)
        while isinstance(other, dict) and not all(_value(unequal, values) for unequal in passed):
            values = {m: values.get(m, fmpq(0)) + other.get(m, 0) for m in values | other}
    if any(len(monomial) > 1 or monomial[0][1] > 1 for monomial in monomials):
        return None
    return Example({m[0][0]: values.get(m, fmpq(0)) / values[()] for m in monomials})


def _value(atom: Atom, values: simplex.Form) -> fmpq:
    return sum((c * values.get(m, 0) for m, c in terms(atom)), fmpq(0))


def _solve(reduction: Reduction, rows: Sequence[Atom], budget: Budget) -> RealProof | simplex.Form:
    signs = reduction.signs
    constraints: list[simplex.Constraint] = [({(): _ONE}, ">")]
    constraints += [(dict(terms(atom)), atom.relation) for atom in rows]
    summands = [Summand(_ONE), *(Summand(_ONE, [atom]) for atom in rows)]
    for monomial in dict.fromkeys(m for atom in rows for m, _ in terms(atom) if m):
        if sign := signs.of_monomial(monomial):
            summands.append(size := signs.size((monomial, _ONE)))
            constraints.append(({monomial: fmpq(sign)}, ">" if size.is_positive else ">="))
    answer = simplex.solve(constraints, budget)
    if answer.weights is None:
        return answer.values or {}
    used, multiples = [], []
    for index, weight in sorted(answer.weights.items()):
        if constraints[index][1] == "=":
            multiples.append((reduction.ring.constant(weight), rows[index - 1].poly))
        else:
            used.append(Summand(weight, summands[index].factors, summands[index].root))
    return identity(reduction.ring, used, multiples)
