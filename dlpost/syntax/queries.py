"""The meaning of `.dl` queries and their clauses."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from lark import Token

from dlpost.logic.formula import (
    ODE,
    TRUE,
    Box,
    Formula,
    Implies,
    all_of,
    has_box,
    subformulas,
    symbols_in,
)
from dlpost.logic.poly import (
    Poly,
    divisor_text,
    is_name,
    old,
    positions,
    read,
    ring_symbols,
    sorted_ring,
    symbols_of,
    variable,
    with_referents,
)
from dlpost.logic.query import Check, Expectation, Groebner, Lie, Post, Pre, Query, Simplify, Task
from dlpost.syntax import limits
from dlpost.syntax.assemble import assemble
from dlpost.syntax.expressions import Reader, check_size, refuse_ambiguous_box
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of

_CLAUSES = {
    "check": ("using",),
    "invariant": ("using",),
    "post": ("degree", "over", "template"),
    "lie": ("order",),
    "groebner": ("order",),
}
_EXPECTATIONS = {
    "check": ("verdict",),
    "invariant": ("verdict",),
    "post": ("dimension", "ideal"),
    "lie": ("term",),
}
_FORMS = {
    "verdict": "`expect proved` or `expect refuted`",
    "dimension": "`expect dimension 3`",
    "ideal": "`expect ideal(p, q)`",
    "term": "`expect TERM`",
}
_ORDERS: tuple[Literal["lex", "grlex", "grevlex"], ...] = ("lex", "grlex", "grevlex")


def kind_of(node: Node) -> str:
    return "check" if node.data == "bare" else str(node.children[0])


class QueryReader:
    def __init__(self, node: Node, reader: Reader) -> None:
        self._node, self._reader, self.kind = node, reader, kind_of(node)
        self._subject, *clauses = subtrees(node)
        self._clauses: dict[str, Node] = {}
        for clause in clauses:
            word = clause.children[0]
            if word not in (allowed := (*_CLAUSES.get(self.kind, ()), "expect")):
                raise Fault(
                    word,
                    f"`{self.kind}` takes no `{word}`",
                    f"its clauses are: {', '.join(allowed)}",
                )
            if word in self._clauses:
                raise Fault(
                    word, f"`{word}` is given twice", "join the two with a comma, or remove one"
                )
            self._clauses[word] = clause
        self.warnings: list[str] = []

    def query(self) -> Query:
        task = self._task()
        query = assemble(task, self._expectation())
        self._refuse_moving_divisors(query)
        return query

    def _arguments(self, word: str) -> list[Node]:
        clause = self._clauses.get(word)
        return subtrees(clause) if clause else []

    def _formula(self, node: Node, boxes: bool = False) -> Formula:
        check_size(formula := self._reader.formula(node), node)
        if not boxes and has_box(formula):
            raise Fault(node, "a box cannot stand here", "use a formula of arithmetic")
        return formula

    def _task(self) -> Task:
        if self.kind in ("check", "invariant"):
            return self._check()
        if self.kind == "post":
            return self._post()
        if self.kind == "pre":
            ode, body = self._box("FORMULA")
            return Pre(ode, self._formula(body))
        if self.kind == "lie":
            ode, body = self._box("TERM")
            order = next(
                (self._reader.natural(n, "the order") for n in self._arguments("order")), 1
            )
            if order > limits.DERIVATIVE_ORDER:
                raise Fault(
                    self._clauses["order"],
                    f"this is past the order limit of {limits.DERIVATIVE_ORDER:,}",
                )
            return Lie(ode, self._reader.term(body), order)
        equations = self._formula(self._subject)
        if self.kind == "simplify":
            return Simplify(equations)
        for node in self._arguments("order"):
            if (word := node.children[0]) not in _ORDERS:
                raise Fault(
                    node, "this is not a monomial order", "write `lex`, `grlex` or `grevlex`"
                )
            return Groebner(equations, _ORDERS[_ORDERS.index(word)])
        return Groebner(equations, "grevlex")

    def _box(self, body: str) -> tuple[ODE, Node]:
        node = self._subject
        refuse_ambiguous_box(node, self._reader.text)
        if node.data != "box" or len(node.children) != 3:
            advice = (
                f"write `{self.kind} [F] {body}`, with parentheses around a compound {body.lower()}"
            )
            raise Fault(
                node, f"`{self.kind}` takes a system in a box, and a {body.lower()}", advice
            )
        return self._reader.system(node.children[1]), node.children[2]

    def _check(self) -> Check:
        hints = tuple(self._formula(node) for node in self._arguments("using"))
        if self.kind == "invariant":
            ode, body = self._box("FORMULA")
            claim: Formula = Implies(post := self._formula(body), Box(ode, post))
        else:
            claim = self._formula(self._subject, boxes=True)
        context: list[Formula] = []
        conclusion = claim
        while isinstance(conclusion, Implies):
            context, conclusion = [*context, conclusion.left], conclusion.right
        boxes = [part for part in subformulas(conclusion) if isinstance(part, Box)]
        known = symbols_in(*context, *(Box(box.program, TRUE) for box in boxes))
        self._warn_of_strays(symbols_in(*(box.post for box in boxes)), known, "the postcondition")
        self._warn_of_strays(symbols_in(*hints), symbols_in(claim), "a hint")
        return Check(claim, hints)

    def _warn_of_strays(self, used: set[str], known: set[str], place: str) -> None:
        for name in sorted(filter(is_name, used - known)):
            self.warnings.append(
                f"`{name}` occurs only in {place}, so it is an arbitrary constant; is it a slip?"
            )

    def _post(self) -> Post:
        node, conditions = self._subject, []
        while node.data == "implies":
            conditions.append(self._formula(node.children[0]))
            node = node.children[2]
        if node.data != "box" or len(node.children) != 2:
            raise Fault(
                node, "`post` takes a box with no postcondition", "write `post PSI -> [F] degree 2`"
            )
        pre, ode = all_of(conditions), self._reader.system(node.children[1])
        if ("template" in self._clauses) == ("degree" in self._clauses) or {
            "template",
            "over",
        } <= self._clauses.keys():
            advice = "add `degree 2`, `degree 2 over x, y` or `template a*x + b*y for a, b`"
            raise Fault(self._node, "`post` takes either a degree or a template", advice)
        symbols = symbols_in(pre, Box(ode, TRUE))
        if "template" in self._clauses:
            terms, degree = self._template(symbols), None
        else:
            terms = [self._reader.term(node) for node in self._arguments("over")]
            if not terms:
                names = {s for s in symbols if divisor_text(s) is None}
                ring = sorted_ring(
                    names | ({old(x) for x in ode.evolving} if not conditions else set())
                )
                terms = list(ring.gens())
            degree = self._degree(len(terms))
        used = with_referents(symbol for term in terms for symbol in symbols_of(term))
        self._warn_of_strays(used, symbols, "the template")
        return Post(pre, ode, tuple(terms), degree)

    def _degree(self, count: int) -> int:
        [node] = self._arguments("degree")
        degree = self._reader.natural(node, "the degree")
        if (
            degree > limits.TEMPLATE_DEGREE
            or math.comb(count + degree, count) > limits.TEMPLATE_SIZE
        ):
            limit = f"{limits.TEMPLATE_SIZE:,} monomials and degree {limits.TEMPLATE_DEGREE}"
            advice = "lower the degree, or list fewer terms with `over`"
            raise Fault(node, f"this is past the template size limit of {limit}", advice)
        return degree

    def _template(self, taken: set[str]) -> list[Poly]:
        _, node, _, *parameters = self._clauses["template"].children
        template = self._reader.term(node)
        index = positions(template.context())
        for name in parameters:
            if name in taken or name in self._reader.named or parameters.count(name) > 1:
                raise Fault(
                    name, f"the parameter `{name}` is already in use", "give it a name of its own"
                )
            if name not in symbols_of(template):
                raise Fault(
                    name,
                    f"the parameter `{name}` is not in the template",
                    "remove it from the list",
                )
        terms = [template.derivative(index[name]) for name in parameters]
        rest = template
        for name, term in zip(parameters, terms, strict=True):
            rest = rest - variable(template.context(), name) * term
        if rest or any(with_referents(symbols_of(term)) & set(parameters) for term in terms):
            advice = (
                "give each term exactly one parameter as a factor, as in `a*x^2 + b*y for a, b`"
            )
            raise Fault(node, "the template is not linear in its parameters", advice)
        return terms

    def _expectation(self) -> Expectation:
        proves = self.kind in ("check", "invariant")
        result, seen = Expectation("proved" if proves else None), set()
        allowed = _EXPECTATIONS.get(self.kind, ("ideal",))
        for node in self._arguments("expect"):
            sort = node.data if node.data in ("verdict", "dimension", "ideal") else "term"
            if sort not in allowed or sort in seen:
                advice = "write " + ", or ".join(_FORMS[form] for form in allowed)
                problem = "is given twice" if sort in seen else f"does not fit `{self.kind}`"
                raise Fault(node, f"this expectation {problem}", advice)
            seen.add(sort)
            if sort == "verdict":
                result = replace(
                    result, verdict="proved" if node.children[0] == "proved" else "refuted"
                )
            elif sort == "dimension":
                result = replace(
                    result, dimension=self._reader.natural(node.children[1], "a dimension")
                )
            elif sort == "ideal":
                result = replace(result, ideal=tuple(map(self._reader.term, node.children[1:])))
            else:
                result = replace(result, term=self._reader.term(node))
        return result

    def _refuse_moving_divisors(self, query: Query) -> None:
        task = query.task
        systems = [task.ode] if isinstance(task, Post | Pre | Lie) else []
        if isinstance(task, Check):
            systems = [part.program for part in subformulas(task.claim) if isinstance(part, Box)]
        for symbol in filter(divisor_text, ring_symbols(query.ring)):
            moving = any(ode.evolving & _plain_referents(symbol) for ode in systems)
            if moving or isinstance(task, Groebner):
                slashes = (token for token in tokens_of(self._node) if token.type == "DIVIDE")
                where: Node | Token = next(slashes, self._node)
                divisor = divisor_text(symbol)
                advice = (
                    f"multiply it out, or add a variable u with u*({divisor}) = 1 "
                    f"and u' = -u^2*({divisor})' (write that derivative out)"
                )
                raise Fault(where, f"the divisor `{divisor}` is not a constant", advice)


def _plain_referents(symbol: str) -> set[str]:
    """The symbols that a reciprocal's divisor is written in."""
    return set(symbols_of(read(divisor_text(symbol) or "0", sorted_ring([symbol]))))
