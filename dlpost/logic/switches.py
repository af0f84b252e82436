"""The meaning of `sign` and `ite`: a claim that has them stands for one that has not.

In a comparison they are cases, and in an assignment branches. In a right-hand side, one whose
condition evolves is an input that the domain ties to it, and the others are branches again.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, Fact, Formula, Not, Or, compare
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms, symbols_of
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.symbols import Table
from dlpost.logic.translation import Translation

_Node = TypeVar("_Node", bound=c.Node)
_Case = tuple[c.Formula, list[t.Term]]
STEM = "_switch"
_MOST_CASES = 2000
_MINUS_ONE, _TWO = t.rational(-1), t.rational(2)
_OPPOSITE: dict[str, c.Operator] = {
    "=": "!=", "!=": "=", "<": ">", "<=": ">", ">": "<", ">=": "<",
}  # fmt: skip
_STRICT: dict[str, c.Operator] = {"<=": "<", ">=": ">"}


class TooIntricate(ValueError):
    """The text says what cannot be rewritten."""


class Switch(NamedTuple):
    """An input, with where it is at its upper bound and where at its lower one."""

    name: str
    high: c.Formula
    low: c.Formula


class Tie(NamedTuple):
    """The same in polynomials, with the two facts that say so."""

    name: str
    high: Formula
    low: Formula
    facts: tuple[Fact, Fact]


def lowered(claim: _Node) -> _Node:
    return Lowering(c.names_in(claim)).node(claim) if t.has_switch(*c.terms_in(claim)) else claim


def switches_of(system: c.System) -> list[Switch]:
    """The inputs that its domain ties to the state, as it does that of a `sign` or an `ite`."""
    ties = {p.right: p.left for p in c.conjuncts(system.domain) if isinstance(p, c.Implies)}
    found = (
        (name, [ties.get(c.Compare(t.Variable(name), "=", end)) for end in (high, low)])
        for name, low, high in system.inputs
    )
    return [Switch(name, high, low) for name, (high, low) in found if high and low]


def ties_in(domain: Iterable[Fact]) -> list[Tie]:
    ends: dict[str, dict[bool, tuple[Formula, Fact]]] = {}
    for fact in domain:
        match fact:
            case Or((Not(where), Atom(poly, "=") as value)) if len(value.symbols) == 1:
                if (name := min(value.symbols)).startswith(STEM) and poly.coeffs()[1:] in (
                    [1],
                    [-1],
                ):
                    ends.setdefault(name, {})[poly.coeffs()[1] < 0] = where, fact
    both = ((name, own[True], own[False]) for name, own in ends.items() if len(own) == 2)
    return [Tie(name, high[0], low[0], (high[1], low[1])) for name, high, low in both]


class Lowering:
    """The inputs get names that start with `stem`, as none that is `taken` does."""

    def __init__(self, taken: Collection[str]) -> None:
        self.stem = STEM
        while any(name.startswith(self.stem) for name in taken):
            self.stem += "x"
        # An input's name, by the sets in which it is 1 and -1.
        self.inputs: dict[tuple[object, object], str] = {}
        self.written: dict[c.Node, c.Node] = {}
        self._count = 0

    def node(self, root: _Node) -> _Node:
        return rebuilt(root, self._changed)

    def _changed(self, old: Any, node: Any) -> Any:
        if not isinstance(node, c.Compare | c.Assign | c.System):
            return node
        if not t.has_switch(*c.terms_in(old)):
            return node
        self._count = 0
        self.written[new := self._own(node)] = old
        return new

    def _own(self, node: c.Compare | c.Assign | c.System) -> c.Node:
        if isinstance(node, c.Compare):
            return self._formula(node)
        if isinstance(node, c.Assign):
            terms = [node.value or t.ZERO]
            return self._branches(terms, (), lambda own: replace(node, value=own[0]))

        def system(own: list[t.Term]) -> c.Program:
            terms = iter(own)
            equations = tuple((x, next(terms)) for x, _ in node.equations)
            inputs = tuple((d, next(terms), next(terms)) for d, _, _ in node.inputs)
            return _Filippov(self, replace(node, equations=equations, inputs=inputs)).system()

        terms = [*(rate for _, rate in node.equations), *node.bounds]
        return self._branches(terms, node.changing, system)

    def _formula(self, formula: c.Formula) -> c.Formula:
        if not isinstance(formula, c.Compare):
            return rebuilt(formula, lambda _, p: self._formula(p) if type(p) is c.Compare else p)
        if not (cases := self._cases([formula.left, formula.right], ())):
            return formula
        parts = [
            c.And((where, self._formula(c.Compare(left, formula.operator, right))))
            for where, (left, right) in cases
        ]
        # A condition that is neither true nor false must leave the comparison so.
        if t.is_partial(c.terms_in(first := cases[0][0])):
            parts.append(c.And((first, c.Not(first))))
        return c.Or(tuple(parts))

    def _branches(
        self,
        terms: list[t.Term],
        changing: Collection[str],
        leaf: Callable[[list[t.Term]], c.Program],
    ) -> c.Program:
        if not (cases := self._cases(terms, changing)):
            return leaf(terms)
        *programs, result = [self._branches(own, changing, leaf) for _, own in cases]
        for (where, _), program in reversed(list(zip(cases, programs, strict=False))):
            result = c.If(where, program, result)
        return result

    def _cases(self, terms: list[t.Term], changing: Collection[str]) -> list[_Case]:
        """The terms in each case of the outermost switch whose condition does not evolve."""
        steady = (own for own in _conditions(terms) if not _evolves(own, changing))
        if (wanted := next(steady, None)) is None:
            return []
        self._count += 1
        if self._count > _MOST_CASES:
            raise TooIntricate(
                f"`sign` and `ite` make over {_MOST_CASES:,} cases of one comparison or statement; "
                "assign some of their values to variables first"
            )

        def decided(term: t.Term, case: int, is_old: bool = False) -> t.Term:
            if _condition(term, is_old) != wanted:
                is_old = is_old or isinstance(term, t.Old)
                return t.map_operands(term, lambda part: decided(part, case, is_old))
            if isinstance(term, t.Ite):
                return decided(term.otherwise if case else term.then, case, is_old)
            return (t.ONE, _MINUS_ONE, t.ZERO)[case]

        if isinstance(wanted, t.Term):
            places: list[c.Formula] = [c.Compare(wanted, sign, t.ZERO) for sign in (">", "<", "=")]
        else:
            places = [wanted, c.Not(wanted)]
        return [
            (self._formula(where), [decided(term, case) for term in terms])
            for case, where in enumerate(places)
        ]


def _condition(term: t.Term, is_old: bool) -> c.Formula | t.Term | None:
    """That of an `ite`, or the argument of a `sign`."""
    match term:
        case t.Ite(condition):
            return c.map_terms(c.formula_of(condition), t.Old if is_old else lambda side: side)
        case t.Call("sign", (argument,)):
            return t.Old(argument) if is_old else argument
    return None


def _conditions(terms: Iterable[t.Term], is_old: bool = False) -> Iterator[c.Formula | t.Term]:
    for term in terms:
        if (found := _condition(term, is_old)) is not None:
            yield found
        yield from _conditions(t.operands(term), is_old or isinstance(term, t.Old))


def _evolves(condition: c.Formula | t.Term, changing: Collection[str]) -> bool:
    if not changing:
        return False
    if isinstance(condition, t.Term):
        gaps = [condition]
    else:
        gaps = [t.minus(p.left, p.right) for p in c.nodes(condition) if isinstance(p, c.Compare)]
    if t.has_switch(*gaps) or t.is_partial(gaps):
        return any(_mentions(gap, changing) for gap in gaps)
    table, polys = _translated(gaps)
    moving = table.varying(changing).union(changing)
    return any(moving.intersection(symbols_of(poly)) for poly in polys)


def _translated(terms: Sequence[t.Term]) -> tuple[Table, list[Poly]]:
    """`old(x)` is never `x`, which an earlier statement may have changed."""
    table = table_for(terms, names := t.variables(*terms))
    return table, [Translation(table, names).value(term).poly for term in terms]


def _mentions(term: t.Term, changing: Collection[str]) -> bool:
    if isinstance(term, t.Variable):
        return term.name in changing
    return not isinstance(term, t.Old) and any(_mentions(p, changing) for p in t.operands(term))


def _strictly(formula: c.Formula, holds: bool) -> c.Formula:
    """The formula or its negation, in `&` and `|` alone, with all inequalities made strict."""
    match formula:
        case c.Compare(left, operator, right):
            own = _STRICT.get(operator, operator) if holds else _OPPOSITE[operator]
            return c.Compare(left, own, right)
        case c.Not(body):
            return _strictly(body, not holds)
        case c.Implies(left, right):
            return _strictly(c.Or((c.Not(left), right)), holds)
        case c.Iff(left, right):
            other = right if holds else c.Not(right)
            same = c.And((left, other)), c.And((c.Not(left), c.Not(other)))
            return _strictly(c.Or(same), True)
        case c.And(parts) | c.Or(parts):
            join = c.all_of if isinstance(formula, c.And) == holds else c.any_of
            return join(_strictly(part, holds) for part in parts)
    raise ValueError("a condition has a quantifier or a program in it")


def _key(strict: c.Formula) -> object:
    """The same for formulas that differ in order, or by a factor of a comparison."""
    if not isinstance(strict, c.Compare):
        parts = frozenset(_key(p) for p in c.children(strict) if isinstance(p, c.Formula))
        return next(iter(parts)) if len(parts) == 1 else (type(strict), parts)
    table, (left, right) = _translated([strict.left, strict.right])
    atom, names = compare(left, strict.operator, right), ring_symbols(table.ring)
    # The order of a ring's symbols depends on how the terms were written.
    rows = sorted((sorted((names[i], n) for i, n in own), k) for own, k in sparse_terms(atom.poly))
    first = rows[0][1] if rows else t.ONE.value
    scale = abs(first) if atom.relation == ">" else first
    return atom.relation, tuple((tuple(powers), k / scale) for powers, k in rows)


class _Idle(NamedTuple):
    """A branch has this weight, which is zero `where` the other is strictly taken."""

    where: c.Formula
    weight: t.Term


class _Filippov:
    """A system, all of whose switches have conditions that evolve."""

    def __init__(self, lowering: Lowering, system: c.System) -> None:
        self._lowering, self._system, self._changing = lowering, system, set(system.changing)
        self._inputs: list[str] = []
        self._domain: dict[c.Formula, None] = {}

    def system(self) -> c.System:
        system = self._system
        equations = tuple((x, self._term(rate, ())) for x, rate in system.equations)
        inputs = (*system.inputs, *((name, _MINUS_ONE, t.ONE) for name in self._inputs))
        domain = c.all_of([system.domain, *self._domain]) if self._domain else system.domain
        return replace(system, equations=equations, domain=domain, inputs=inputs)

    def _term(self, term: t.Term, idle: tuple[_Idle, ...]) -> t.Term:
        match term:
            case t.Old():
                return term
            case t.Call("sign", (argument,)):
                return self._input(c.Compare(argument, ">", t.ZERO))[0]
            case t.Ite(condition, then, otherwise):
                _, sides = self._input(c.formula_of(condition))
                return t.sum_of(
                    t.Product((side.weight, self._term(branch, (*idle, side))))
                    for side, branch in zip(sides, (then, otherwise), strict=True)
                )
        term = t.map_operands(term, lambda part: self._term(part, idle))
        return self._harmless(term, idle) if idle and self._may_end_runs(term) else term

    def _input(self, condition: c.Formula) -> tuple[t.Term, tuple[_Idle, _Idle]]:
        """Its value between -1 and 1, and the branches for the condition and for its negation."""
        condition = c.map_terms(condition, lambda side: self._term(side, ()))
        holds, fails = (_strictly(condition, truth) for truth in (True, False))
        key, known = (_key(holds), _key(fails)), self._lowering
        turn = -1 if key not in known.inputs and key[::-1] in known.inputs else 1
        own = (key[0], key[1]) if turn > 0 else (key[1], key[0])
        name = known.inputs.setdefault(own, f"{known.stem}{len(known.inputs) + 1}")
        if name not in self._changing:
            self._inputs.append(name)
            self._changing.add(name)
            for where, end in zip((holds, fails)[::turn], (t.ONE, _MINUS_ONE), strict=True):
                self._domain[c.Implies(where, c.Compare(t.Variable(name), "=", end))] = None
        if t.is_partial(c.terms_in(condition)):
            self._domain[c.Or((condition, c.Not(condition)))] = None
        up, down = (t.Variable(name), t.Negative(t.Variable(name)))[::turn]
        weights = [t.Product((t.Sum((t.ONE, s)), t.Inverse(_TWO))) for s in (up, down)]
        return up, (_Idle(fails, weights[0]), _Idle(holds, weights[1]))

    def _may_end_runs(self, term: t.Term) -> bool:
        if t.is_total_step(term) or not _mentions(first := t.operands(term)[0], self._changing):
            return False
        function = term.function if isinstance(term, t.Call) else None
        return function == "tan" or not _is_positive(first, strictly=function != "sqrt")

    def _harmless(self, term: t.Term, idle: Sequence[_Idle]) -> t.Term:
        """The same where the branch may be taken, and with some value everywhere else."""
        first = t.operands(term)[0]

        def inverse(body: t.Term) -> t.Term:
            away = self._away(idle, body, is_base=False)
            return t.Product((body, t.Inverse(t.Sum((t.Power(body, _TWO), away)))))

        match term:
            case t.Inverse():
                return inverse(first)
            case t.Call("tan", angle):
                return t.Product((t.Call("sin", angle), inverse(t.Call("cos", angle))))
            case t.Power(_, t.Negative(t.Number() as times)) if times.value.q == 1:
                return t.Power(inverse(first), times)
        self._need(idle, c.Compare(t.Call("sqrt", (first,)), ">=", t.ZERO))
        if isinstance(term, t.Power):
            is_root = _is_positive(term.exponent, True) and not t.variables(term.exponent)
        else:
            is_root = isinstance(term, t.Call) and term.function == "sqrt"
        base = t.Call("max", (first, t.ZERO if is_root else self._away(idle, first, is_base=True)))
        if isinstance(term, t.Power):
            return t.Power(base, term.exponent)
        return t.map_operands(term, lambda _: base)

    def _need(self, idle: Sequence[_Idle], probe: c.Compare) -> None:
        """The domain has no truth value where the branch may be taken and `probe` has none."""
        self._domain[c.Or((*(side.where for side in idle), probe))] = None

    def _away(self, idle: Sequence[_Idle], part: t.Term, is_base: bool) -> t.Term:
        """For a divisor or a base: positive where `part` would end a run that may go on, zero
        where the branch may be taken and `part` is fit, and never negative."""
        found = []
        for side in idle:
            own = [p for p in c.nodes(side.where) if isinstance(p, c.Compare)]
            if all(p.operator in ("=", "!=") for p in own):
                found.append(t.minus(t.ONE, side.weight))
            elif all(self._is_fit_on(p, part, is_base) for p in own):
                found.append(_depth(side.where))
            else:
                # A run may reach the surface just where `part` fails. It must not end unseen.
                self._need(idle, c.Compare(t.Inverse(part), "!=", t.ZERO))
                fault = t.Call("max", (part, t.ZERO)) if is_base else part
                return self._input(c.Compare(fault, "=", t.ZERO))[1][0].weight
        return t.sum_of(found)

    def _is_fit_on(self, side: c.Compare, part: t.Term, is_base: bool) -> bool:
        """Whether `part` is one number all over this surface: not zero, and positive if a base."""
        gap = t.minus(side.left, side.right)
        if side.operator in ("=", "!=") or any(map(self._may_end_runs, t.subterms(gap))):
            return False
        poly, level = _translated([part, gap])[1]
        if not level or not (rest := poly % level) or not rest.is_constant():
            return False
        return not is_base or rest.leading_coefficient() > 0


def _depth(strict: c.Formula) -> t.Term:
    """For inequalities: continuous, not negative, and positive just where the formula holds."""
    if not isinstance(strict, c.Compare):
        parts = (_depth(part) for part in c.children(strict) if isinstance(part, c.Formula))
        return (t.product_of if isinstance(strict, c.And) else t.sum_of)(parts)
    gap = t.minus(strict.left, strict.right)
    return t.Call("max", (gap if strict.operator == ">" else t.Negative(gap), t.ZERO))


def _is_positive(term: t.Term, strictly: bool) -> bool:
    """By its form alone; unless `strictly`, it may be zero."""
    match term:
        case t.Number():
            return term.value > 0 or not strictly
        case t.Sum(parts) if all(_is_positive(part, False) for part in parts):
            return not strictly or any(_is_positive(part, True) for part in parts)
        case t.Product(parts):
            return all(_is_positive(part, strictly) for part in parts)
        case t.Inverse(body):
            return _is_positive(body, True)
        case t.Power(_, t.Number() as times):
            return not strictly and (times.value / 2).q == 1
        case t.Call(function):
            return function == "exp" or not strictly and function in ("abs", "sqrt")
    return False
