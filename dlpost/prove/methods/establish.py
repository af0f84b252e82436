"""Proving that one given formula holds along all runs, by the kernel rule that fits it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dlpost.algebra.closure import close
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.evidence import Barrier, Cases, Constant, Cut, Darboux, InvariantIdeal
from dlpost.kernel.flows.rules import while_failing
from dlpost.logic.formula import Atom, Fact, Implies
from dlpost.logic.poly import Poly, degree_of, normalised, symbols_of
from dlpost.prove.equations import known_zeros, zeros_of
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.smoothing import define, has_functions, smooth, smooth_system
from dlpost.real.prover import ALGEBRAIC, Depth

# Beside functions: a rate of escape that most fields do not exceed, and the size of an ideal.
_STEEP, _MOST_TERMS = 16, 80


class _NoIdeal(Exception):
    pass


def establish(derivation: Derivation, fact: Fact, depth: Depth) -> bool:
    """Add steps from which `fact` follows, if one rule gives them."""
    if fact in derivation.context.known:
        return True
    if derivation.context.is_constant(fact):
        if initial := derivation.initially(fact, depth):
            derivation.add(Constant(fact, initial))
        return initial is not None
    if (polys := zeros_of(fact)) is not None:
        return equations(derivation, polys, depth)
    if not isinstance(fact, Atom):
        return False
    if fact.relation == "!=":
        return _nonzero(derivation, fact, depth)
    return _inequality(derivation, fact, depth)


def _darboux_factor(derivation: Derivation, poly: Poly) -> Poly:
    """A factor that is zero at the start and stays so by itself. It ends the chain at once."""
    factors = poly.factor()[1] if 1 < poly.total_degree() <= 30 and len(poly) <= 200 else []
    for factor, _ in factors if sum(power for _, power in factors) > 1 else ():
        is_darboux = not derivation.context.ode.derivative(factor) % factor
        if is_darboux and derivation.initially(Atom(factor, "="), ALGEBRAIC):
            return normalised(factor)
    return poly


def equations(derivation: Derivation, polys: list[Poly], depth: Depth) -> bool:
    """An invariant ideal that holds the polynomials and vanishes at the start."""
    if not smooth(derivation, {x for poly in polys for x in symbols_of(poly)}, depth):
        return False
    smooth_system(derivation, depth)
    context, initial = derivation.context, list[RealProof]()
    # The relations between functions make Gröbner bases swell, long before such a chain closes.
    terms_left = _MOST_TERMS + 4 * sum(map(len, polys)) if has_functions(derivation) else math.inf

    def accept(poly: Poly) -> Poly:
        nonlocal terms_left
        terms_left -= len(poly) + degree_of(poly)
        if terms_left < 0 or not context.ode.can_derive(poly):
            raise _NoIdeal
        generator = _darboux_factor(derivation, poly)
        if (proof := derivation.initially(Atom(generator, "="), depth)) is None:
            raise _NoIdeal
        initial.append(proof)
        return generator

    budget = derivation.bench.budget
    try:
        closure = close(context.ring, polys, context.ode, budget, known_zeros(context), accept)
    except _NoIdeal:
        return False
    own = (c for terms in closure.derivatives for c, poly in terms if poly in closure.generators)
    if context.ode.rough and not all(context.is_continuous(c, jumps=True) for c in own):
        return False
    derivation.add(InvariantIdeal(closure, tuple(initial)))
    return True


def _inequality(derivation: Derivation, atom: Atom, depth: Depth) -> bool:
    if (initial := derivation.initially(atom, depth)) is None:
        return False
    if not smooth(derivation, atom.symbols, depth):
        return _kinked(derivation, atom, initial, depth)
    poly, derivative = atom.poly, derivation.context.ode.derivative(atom.poly)
    guesses, assumed = list(_cofactor_guesses(derivation, poly, derivative)), []
    if has_functions(derivation):
        # Functions seldom factor, so it pays to compare only where the inequality could fail.
        define(derivation, symbols_of(derivative), depth.with_solver(0))
        assumed = while_failing(atom, [atom])
        guesses = [g for g in guesses if derivation.context.is_continuous(g, jumps=True)]
        guesses.append(poly * 0 + (_STEEP if atom.relation == ">=" else -_STEEP))
    context, real = derivation.context, derivation.bench.real

    def grows(cofactor: Poly, effort: Depth) -> bool:
        growth = real.implies(
            [*context.known, *assumed], Atom(derivative - cofactor * poly, ">="), effort
        )
        if growth is not None:
            derivation.add(Darboux((atom,), (cofactor,), ((),), (initial,), (growth,)))
        return growth is not None

    def points_inward(effort: Depth) -> bool:
        if not context.is_continuous(derivative, jumps=True):
            return False
        rises = Implies(Atom(poly, "="), Atom(derivative, ">"))
        inward = real.implies(context.in_the_limit, rises, effort)
        if inward is not None:
            derivation.add(Barrier(atom, initial, inward))
        return inward is not None

    for effort in dict.fromkeys([ALGEBRAIC, depth.with_solver(0)]):
        # On the boundary, a function's argument is often a number.
        if assumed and effort.work and points_inward(effort):
            return True
        if any(grows(guess, effort) for guess in guesses) or points_inward(effort):
            return True
    if depth.work:
        from dlpost.prove.methods.comparison.coupled import together

        if together(derivation, [atom], depth):
            return True
    return bool(depth.solver_seconds) and (
        points_inward(depth) or any(grows(guess, depth) for guess in guesses)
    )


def _kinked(derivation: Derivation, atom: Atom, initial: RealProof, depth: Depth) -> bool:
    if not depth.work or not derivation.context.has_slopes(poly := atom.poly):
        return False
    context, outward = derivation.context, 1 if atom.relation == ">=" else -1
    given = [*context.known, *while_failing(atom, [atom])]
    for cofactor in (poly * 0 + rate for rate in (0, -1, outward * _STEEP)):
        if growth := derivation.bench.real.implies(
            given, context.rising(poly, cofactor * poly), depth
        ):
            derivation.add(Darboux((atom,), (cofactor,), ((),), (initial,), (growth,)))
            return True
    return False


def _cofactor_guesses(derivation: Derivation, poly: Poly, derivative: Poly) -> Iterator[Poly]:
    substitution = Substitution(known_zeros(derivation.context))
    reduced = substitution.apply(poly)
    if reduced and (quotient := substitution.apply(derivative) // reduced):
        yield quotient
    yield poly * 0


def _nonzero(derivation: Derivation, atom: Atom, depth: Depth) -> bool:
    """A polynomial stays nonzero if it keeps whichever sign it starts with."""
    positive, negative = Atom(atom.poly, ">"), Atom(-atom.poly, ">")
    if _inequality(derivation, positive, depth) or _inequality(derivation, negative, depth):
        return True
    if derivation.initially(atom, depth) is None:
        return False
    proofs = []
    for start, sign in ((positive, positive), (positive.negated(), negative)):
        branch = Derivation(derivation.bench, derivation.context.starting(start))
        if not _inequality(branch, sign, depth) or not (proof := branch.weakened(atom, depth)):
            return False
        proofs.append(proof)
    derivation.add(Cut(atom, derivation.fork().ending(Cases(positive, *proofs))))
    return True
