"""Contradictions that are sums of products of the rows, found by linear programming.

Only products that share a monomial with what is already there can help to cancel it, so they
are found by taking monomials apart, and rows about other things cost nothing.

`x >= 0 & 1 - x >= 0` contradicts `x^2 - x > 0` by the product `x*(1 - x)` (Handelman, 1988).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of, variable
from dlpost.logic.record import record
from dlpost.real.lemmas import Summand, identity
from dlpost.real.presolve.reduction import Reduction
from dlpost.real.relaxations import simplex
from dlpost.real.sparse import Monomial, poly_of, terms, units

# A monomial is an integer with a field for each symbol, so that a product is a sum.
_Form: TypeAlias = dict[int, fmpq]
# The indices of the factors of a product, in rising order.
_Product: TypeAlias = tuple[int, ...]

# Most programs are solved exactly sooner than SciPy is imported. HiGHS narrows the others down.
_EFFORT_PER_PRODUCT = 60
_FEWEST_FOR_FLOATS = 1000
_TERMS_PER_PRODUCT = 10


@record
class Reach:
    """How far to go: degrees above the rows', rounds of new monomials, and products in all."""

    rise: int
    rounds: int
    most: int


@record
class _Factor:
    """Something that is never negative: a row, the square of a row `!=`, or another square."""

    summand: Summand
    form: _Form
    degree: int
    relation: str


class Products:
    def __init__(self, reduction: Reduction, rows: Sequence[Atom], budget: Budget) -> None:
        self._ring, self._rows, self._budget = reduction.ring, rows, budget
        self._names = sorted({name for atom in rows for name in atom.symbols})
        self._degree = max(degree_of(atom.poly) for atom in rows)
        self._bits = (2 * self._degree + 8).bit_length() + 1
        self._shift = {name: i * self._bits for i, name in enumerate(self._names)}
        self._guard = sum(1 << shift + self._bits - 1 for shift in self._shift.values())
        one = fmpq(1)
        summands = [
            Summand(one, [a] * (1 + (a.relation == "!="))) for a in rows if a.relation != "="
        ]
        signs = reduction.signs.of_symbol
        roots = [variable(self._ring, x) for x in self._names if x not in signs]
        roots += [p for p in reduction.squares() if Atom(p, ">=").symbols <= self._shift.keys()]
        self._own = len(summands)
        summands += [Summand(one, (), root) for root in roots]
        derived = [signs[x][1] for x in self._names if x in signs and signs[x][1] not in rows]
        summands += [Summand(one, [atom]) for atom in derived]
        self._factors = [self._factor(summand) for summand in summands]
        self._equations = [(atom, self._form(atom)) for atom in rows if atom.relation == "="]
        self._holders: dict[int, list[int]] = defaultdict(list)
        for index, factor in enumerate(self._factors):
            for monomial in factor.form:
                self._holders[monomial].append(index)
        self._starting: dict[int, list[int]] = defaultdict(list)
        for monomial in self._holders:
            self._starting[self._first(monomial)].append(monomial)
        self._suppliers: dict[int, list[tuple[int, int, int]]] = {}
        self._forms: dict[_Product, _Form] = {(): {0: one}}
        self._covers: dict[tuple[int, int, int], list[_Product]] = {}
        self._most = 0
        # Whether the last attempt had to leave products out.
        self.is_crowded = False
        self._tried: set[frozenset[object]] = set()

    def _form(self, atom: Atom) -> _Form:
        return {sum(e << self._shift[x] for x, e in m): c for m, c in terms(atom)}

    def _factor(self, summand: Summand) -> _Factor:
        if len(summand.factors) == 1:
            atom = summand.factors[0]
        else:
            atom = Atom(summand.value(self._ring), ">" if summand.is_positive else ">=")
        return _Factor(summand, self._form(atom), degree_of(atom.poly), atom.relation)

    def _unpacked(self, packed: int) -> Monomial:
        found, mask = [], (1 << self._bits) - 1
        while packed:
            index = self._first(packed)
            found.append((self._names[index], power := packed >> index * self._bits & mask))
            packed -= power << index * self._bits
        return tuple(found)

    def _size(self, monomial: int) -> int:
        """The degree, which is the sum of the fields."""
        return monomial % ((1 << self._bits) - 1)

    def _divides(self, part: int, whole: int) -> bool:
        return ((whole | self._guard) - part) & self._guard == self._guard

    def _value(self, factors: _Product) -> _Form:
        if (form := self._forms.get(factors)) is None:
            form = {}
            last = self._factors[factors[-1]].form
            for m, c in self._value(factors[:-1]).items():
                for n, d in last.items():
                    form[m + n] = form[m + n] + c * d if m + n in form else c * d
            form = self._forms[factors] = {m: c for m, c in form.items() if c}
        return form

    def _covering(self, monomial: int, count: int, room: int) -> list[_Product]:
        """Products of `count` factors and degree at most `room` in which the monomial arises."""
        if count == 1:
            holders = self._holders.get(monomial, ())
            return [(i,) for i in holders if self._factors[i].degree <= room]
        if (found := self._covers.get(key := (monomial, count, room))) is None:
            products: dict[_Product, None] = {}
            for i, rest, size in self._supplying(monomial):
                if (left := room - self._factors[i].degree) >= max(count - 1, size):
                    for others in self._covering(rest, count - 1, left):
                        products[tuple(sorted((i, *others)))] = None
                if len(products) > self._most:
                    break
            found = self._covers[key] = list(products)
        return found

    def _supplying(self, monomial: int) -> list[tuple[int, int, int]]:
        """Factors with a term that supplies the first symbol, what is left, and its degree."""
        if (found := self._suppliers.get(monomial)) is None:
            found = self._suppliers[monomial] = [
                (index, monomial - part, self._size(monomial - part))
                for part in self._starting[self._first(monomial)]
                if self._divides(part, monomial)
                for index in self._holders[part]
            ]
        return found

    def _first(self, monomial: int) -> int:
        return (monomial.bit_length() - 1) // self._bits

    def _around(self, monomials: Sequence[int], room: int) -> Iterator[_Product]:
        for count in range(1, min(room, 8) + 1):
            for monomial in monomials:
                yield from self._covering(monomial, count, room)
            self._budget.check()

    def contradiction(self, reach: Reach) -> Identity | None:
        if reach.most != self._most:
            self._covers.clear()
        room, self._most = self._degree + reach.rise, reach.most
        products: dict[_Product, None] = dict.fromkeys([(), *((i,) for i in range(self._own))])
        multiples = dict.fromkeys((index, 0) for index in range(len(self._equations)))
        for _ in range(reach.rise):
            # Nothing of a higher degree is there to be cancelled, so rows are multiplied.
            longer = (tuple(sorted((*p, i))) for p in list(products) for i in range(self._own))
            for factors in longer:
                fits = sum(self._factors[i].degree for i in factors) <= room
                if fits and len(products) < reach.most // 3:
                    products[factors] = None
        seen: set[int] = set()
        self.is_crowded = False
        length = 0
        for _ in range(reach.rounds):
            forms = [*map(self._value, products), *map(self._multiple, multiples)]
            new = [m for m in dict.fromkeys(m for form in forms for m in form) if m not in seen]
            seen.update(new)
            for index, (atom, form) in enumerate(self._equations):
                shifts = (m - part for m in new for part in form if self._divides(part, m))
                left = room - degree_of(atom.poly)
                multiples |= {(index, s): None for s in shifts if self._size(s) <= left}
            for factors in self._around(new, room):
                if len(products) >= reach.most or length > _TERMS_PER_PRODUCT * reach.most:
                    self.is_crowded = True
                    break
                if factors not in products:
                    products[factors] = None
                    length += len(self._value(factors))
        return self._solve(list(products), list(multiples)[: reach.most])

    def _multiple(self, multiple: tuple[int, int]) -> _Form:
        return {m + multiple[1]: c for m, c in self._equations[multiple[0]][1].items()}

    def _solve(self, products: list[_Product], multiples: list[tuple[int, int]]) -> Identity | None:
        constraints: list[simplex.Constraint] = [(self._multiple(m), "=") for m in multiples]
        for factors in products:
            is_strict = all(self._factors[i].relation == ">" for i in factors)
            constraints.append((self._value(factors), ">" if is_strict else ">="))
        self._budget.spend(2e-6 * sum(len(form) for form, _ in constraints))
        labels: list[object] = [*((m,) for m in multiples), *products]
        live = _cancellable(constraints)
        attempt = frozenset(labels[i] for i in live)
        if attempt in self._tried or all(constraints[i][1] != ">" for i in live):
            return None
        self._tried.add(attempt)
        effort = _EFFORT_PER_PRODUCT * self._most
        answer = simplex.solve([constraints[i] for i in live], self._budget, effort)
        if answer == simplex.Answer() and self._most >= _FEWEST_FOR_FLOATS:
            live = [live[i] for i in self._support([constraints[i] for i in live])]
            answer = simplex.solve([constraints[i] for i in live], self._budget)
        weights = answer.weights
        if weights is None:
            return None
        summands, used = [], []
        for index, weight in sorted((live[i], weight) for i, weight in weights.items()):
            if index < len(multiples):
                equation, shift = multiples[index]
                cofactor = poly_of(self._ring, self._unpacked(shift)) * weight
                used.append((cofactor, self._equations[equation][0].poly))
            else:
                summands.append(self._summand(products[index - len(multiples)], weight))
        return identity(self._ring, summands, used)

    def _support(self, constraints: Sequence[simplex.Constraint]) -> list[int]:
        from dlpost.numeric.optimise.farkas import support

        scales = units(self._rows)
        sizes = {
            m: sum(scales.get(x, 0) * e for x, e in self._unpacked(m)) if scales else 0
            for m in {m for form, _ in constraints for m in form}
        }
        return support(constraints, sizes, self._budget)

    def _summand(self, factors: Iterable[int], weight: fmpq) -> Summand:
        parts = [self._factors[i].summand for i in factors]
        root: Poly | None = None
        for part in parts:
            if part.root is not None:
                root = part.root if root is None else root * part.root
        return Summand(weight, [atom for part in parts for atom in part.factors], root)


def _cancellable(constraints: Sequence[simplex.Constraint]) -> list[int]:
    """The constraints that are left when those with a term that nothing can cancel are gone."""
    users: dict[tuple[int, bool], set[int]] = defaultdict(set)
    for index, (form, relation) in enumerate(constraints):
        for monomial, coefficient in form.items():
            users[monomial, coefficient > 0].add(index)
            if relation == "=":
                users[monomial, coefficient < 0].add(index)
    dead: set[int] = set()
    pending = list({monomial for monomial, _ in users})
    while pending:
        monomial = pending.pop()
        up, down = users[monomial, True], users[monomial, False]
        if not up or not down or (len(up) == 1 and up == down):
            for index in up | down:
                dead.add(index)
                for other in constraints[index][0]:
                    users[other, True].discard(index)
                    users[other, False].discard(index)
                    pending.append(other)
    return [index for index in range(len(constraints)) if index not in dead]
