"""A long disjunction that is given and also denied, up to equations, needs no inequalities."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import RealProof, Split
from dlpost.logic.formula import Atom, Fact, Or, facts
from dlpost.logic.poly import degree_of, primitive
from dlpost.real.identities import cited

# The terms of a long atom and of a large split, and the most splits that are opened.
_LONG, _LARGE, _STEPS = 3, 30, 200


@lru_cache(maxsize=1 << 12)
def branches(split: Or) -> list[list[Fact]]:
    return [facts(part) for part in split.parts]


@lru_cache(maxsize=1 << 13)
def denials(atom: Atom) -> frozenset[Atom]:
    """Atoms that plainly contradict this one."""
    found = [atom.negated()]
    if atom.relation != "!=":
        found.append(Atom(-atom.poly, ">"))
    if atom.relation == "=":
        found.append(Atom(atom.poly, ">"))
    return frozenset(found)


@lru_cache(maxsize=1 << 12)
def _leaves(fact: Fact) -> list[Atom]:
    if isinstance(fact, Atom):
        return [fact]
    return [atom for branch in branches(fact) for own in branch for atom in _leaves(own)]


def _long_atoms(split: Or) -> list[Atom]:
    return [atom for atom in _leaves(split) if len(atom.poly) > _LONG]


def by_logic(
    plain: Sequence[Atom], splits: Sequence[Or], refute: Callable[[list[Atom]], object]
) -> RealProof | None:
    """`refute` is asked only about the linear equations and two atoms that deny each other."""
    sizes = (sum(len(atom.poly) for atom in _long_atoms(split)) for split in splits)
    if len(splits) < 2 or max(sizes) < _LARGE:
        return None
    equations = [atom for atom in plain if atom.relation == "=" and degree_of(atom.poly) == 1]
    substitution, steps = Substitution(atom.poly for atom in equations), iter(range(_STEPS))

    @cache
    def key(atom: Atom) -> Atom:
        return Atom(primitive(substitution.apply(atom.poly)), atom.relation)

    def is_live(fact: Fact, known: dict[Atom, Atom]) -> bool:
        if isinstance(fact, Atom):
            return known.keys().isdisjoint(denials(key(fact)))
        return any(all(is_live(own, known) for own in branch) for branch in branches(fact))

    def search(new: Sequence[Fact], known: dict[Atom, Atom], left: list[Or]) -> RealProof | None:
        known, left = dict(known), left + [fact for fact in new if isinstance(fact, Or)]
        for atom in (fact for fact in new if isinstance(fact, Atom)):
            if not is_live(atom, known):
                other = next(own for k, own in known.items() if k in denials(key(atom)))
                found = refute(list(dict.fromkeys([*equations, other, atom])))
                return found if isinstance(found, RealProof) else None
            known[key(atom)] = atom
        if not left or next(steps, None) is None:
            return None
        live = {s: sum(all(is_live(f, known) for f in b) for b in branches(s)) for s in left}
        # One that leaves no choice, or else the widest, whose cases decide most of the others.
        split = min(reversed(left), key=lambda s: (min(live[s], 2), -live[s]))
        proofs = []
        for branch in branches(split):
            proof = search(branch, known, [other for other in left if other is not split])
            if proof is None or cited(proof).isdisjoint(branch):
                return proof
            proofs.append(proof)
        return Split(split, tuple(proofs))

    stated = {key(atom) for fact in (*plain, *splits) for atom in _leaves(fact)}
    opposed = [
        split
        for split in splits
        if any(stated & denials(key(atom)) for atom in _long_atoms(split) or _leaves(split))
    ]
    return search([*plain, *opposed], {}, []) if any(map(_long_atoms, opposed)) else None
