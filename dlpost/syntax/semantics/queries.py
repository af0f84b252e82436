"""The meaning of `.dl` queries and their clauses."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, cast

from lark import Tree

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order
from dlpost.logic.long_run import STRENGTHS, differences, has_time, is_deterministic
from dlpost.logic.poly import positions, symbols_of, variable
from dlpost.logic.query import (
    Bound,
    Check,
    Equilibria,
    Expectation,
    Groebner,
    Laws,
    Lie,
    LongRun,
    Post,
    Pre,
    Query,
    Simplify,
    Task,
    Use,
)
from dlpost.logic.rewriting import essence, has_old
from dlpost.logic.symbols import term_of
from dlpost.syntax import limits
from dlpost.syntax.advice import suspicions
from dlpost.syntax.advice.ambiguity import refuse_ambiguous_box
from dlpost.syntax.grammars import Fault, Node, subtrees
from dlpost.syntax.items import Lemma
from dlpost.syntax.semantics.expansion import Expansion, lasting_terms
from dlpost.syntax.semantics.expressions import Reader
from dlpost.syntax.semantics.sizes import check_repetition, check_size

_CLAUSES = {
    "check": ("using",),
    "invariant": ("using",),
    "post": ("degree", "over", "template"),
    "laws": ("degree",),
    "bound": ("using",),
    "stable": ("using",),
    "converges": ("using",),
    "region": ("using",),
    "lie": ("order",),
    "groebner": ("order",),
}
_EXPECTATIONS = {
    "check": ("verdict",),
    "invariant": ("verdict",),
    "post": ("dimension", "ideal"),
    "laws": ("dimension",),
    "bound": ("within",),
    "stable": ("verdict", "strength"),
    "converges": ("verdict",),
    "region": ("contains",),
    "equilibria": ("count", "attractors"),
    "lie": ("term",),
}
_FORMS = {
    "verdict": "`expect proved` or `expect refuted`",
    "dimension": "`expect dimension 3`",
    "ideal": "`expect ideal(p, q)`",
    "within": "`expect within(low, high)`",
    "strength": "`expect asymptotic` or `expect global`",
    "contains": "`expect contains(FORMULA)`",
    "count": "`expect count 3`",
    "attractors": "`expect attractors 2`",
    "term": "`expect TERM`",
}
_ORDERS: tuple[Literal["lex", "grlex", "grevlex"], ...] = ("lex", "grlex", "grevlex")


def kind_of(node: Node) -> str:
    return "check" if node.data in ("bare", "lemma") else str(node.children[0])


def parts_of(task: Task) -> list[c.Node]:
    """Its formulas and programs."""
    return [value for value in vars(task).values() if isinstance(value, c.Node)]


class QueryReader:
    def __init__(self, node: Node, reader: Reader, lemmas: Mapping[str, Lemma]) -> None:
        self._lemmas = lemmas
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
        query = Query(task := self._task(), self._expectation())
        if self._reader.named:
            check_repetition(query, self._node)
        if isinstance(task, Check):
            self.warnings += suspicions.of_claim(task.claim, task.hints)
        elif isinstance(task, LongRun):
            claim = c.Implies(task.pre, c.Box(task.program, task.target))
            offered = (c.Compare(function, ">=", t.ZERO) for function in task.functions)
            self.warnings += suspicions.of_claim(claim, (*task.hints, *offered))
        is_listed = isinstance(query.task, Post) and "over" in self._clauses
        listed = t.variables(*cast(Post, query.task).terms) if is_listed else set()
        self.warnings += suspicions.of_constants(parts_of(query.task), listed)
        return query

    def _arguments(self, word: str) -> list[Node]:
        clause = self._clauses.get(word)
        return subtrees(clause) if clause else []

    def _formula(self, node: Node, boxes: bool = False) -> c.Formula:
        check_size(formula := self._reader.formula(node), node)
        if not boxes and not c.is_plain(formula):
            raise Fault(node, "a box or a quantifier cannot stand here", "use plain arithmetic")
        return formula

    def _program(self, node: Node) -> c.Program:
        check_size(program := self._reader.program(node), node)
        return program

    def _system(self, node: Node) -> c.System:
        check_size(system := self._reader.system(node), node)
        return system

    def _task(self) -> Task:
        if self.kind in ("check", "invariant"):
            return self._check()
        if self.kind == "post":
            return self._post()
        if self.kind == "laws":
            pre, box = self._conditioned("")
            degree = self._degree(1) if "degree" in self._clauses else None
            return Laws(pre, self._reader.system(box.children[1]), degree)
        if self.kind == "bound":
            pre, box = self._conditioned("TERM")
            _, program, term = box.children
            return Bound(pre, self._program(program), self._reader.term(term), *self._using())
        if self.kind in ("stable", "converges", "region"):
            return self._long_run()
        if self.kind == "equilibria":
            pre, box = self._conditioned("")
            return Equilibria(pre, self._system(box.children[1]))
        if self.kind == "pre":
            program, body = self._box("FORMULA")
            return Pre(self._program(program), self._formula(body))
        if self.kind == "lie":
            program, body = self._box("TERM")
            order = next(
                (self._reader.natural(n, "the order") for n in self._arguments("order")), 1
            )
            if order > limits.DERIVATIVE_ORDER:
                raise Fault(
                    self._clauses["order"],
                    f"this is past the order limit of {limits.DERIVATIVE_ORDER:,}",
                )
            return Lie(self._reader.system(program), self._reader.term(body), order)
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

    def _box(self, body: str) -> tuple[Node, Node]:
        node = self._subject
        refuse_ambiguous_box(node, self._reader.source.text)
        if node.data != "box" or len(node.children) != 3:
            advice = (
                f"write `{self.kind} [F] {body}`, with parentheses around a compound {body.lower()}"
            )
            raise Fault(
                node, f"`{self.kind}` takes a system in a box, and a {body.lower()}", advice
            )
        return node.children[1], node.children[2]

    def _conditioned(self, body: str) -> tuple[c.Formula, Node]:
        """The precondition and the box of `PSI -> [F] body`."""
        node, conditions = self._subject, []
        while node.data == "implies":
            conditions.append(self._formula(node.children[0]))
            node = node.children[2]
        if body == "TARGET":
            refuse_ambiguous_box(node, self._reader.source.text)
        if node.data != "box" or len(node.children) != (3 if body else 2):
            wanted = f"and a {body.lower()}" if body else "with no postcondition"
            rest = "" if self.kind == "equilibria" else f" {body or 'degree 2'}"
            advice = f"write `{self.kind} PSI -> [F]{rest}`"
            raise Fault(node, f"`{self.kind}` takes a box {wanted}", advice)
        return c.all_of(conditions), node

    def _long_run(self) -> LongRun:
        kind = cast(Literal["stable", "converges", "region"], self.kind)
        pre, box = self._conditioned("TARGET")
        _, written, goal = box.children
        program = self._system(written) if kind == "region" else self._program(written)
        if kind == "converges" and not has_time(program):
            advice = "time is that of its systems, or else the rounds of its one outer loop: `{A}*`"
            raise Fault(written, "this program has no time in which to converge", advice)
        own = essence(program)
        is_free = isinstance(own, c.System) and not c.conjuncts(own.domain)
        # That its runs go on is said of their ends, where `old` would be another value.
        if is_free and has_old(own) and not is_deterministic(cast(c.System, own)):
            advice = "give that value a name in the precondition, as in `x = x0`"
            raise Fault(written, "a system with several runs cannot have `old` here", advice)
        target = self._reader.value(goal)
        try:
            differences(target if isinstance(target, c.Formula) else c.TRUE)
        except ValueError as error:
            advice = "write `x = 0`, or `(x = 1 & v = 0)`"
            if isinstance(target, c.Compare):
                advice += "; that runs enter a set and stay is `check <{F}>[F] PHI`"
            raise Fault(goal, str(error), advice) from None
        functions: list[t.Term] = []
        steps = self._using(functions)
        return LongRun(kind, pre, program, self._formula(goal), tuple(functions), *steps)

    def _using(
        self, functions: list[t.Term] | None = None
    ) -> tuple[tuple[c.Formula, ...], tuple[Use, ...], tuple[c.Formula, ...]]:
        """The hints, the lemmas and the cases. Terms go to `functions`, if they may stand here."""
        hints, lemmas, cases = list[c.Formula](), list[Use](), list[c.Formula]()
        for node in self._arguments("using"):
            word = node.children[0] if node.data in ("name", "call", "instance") else ""
            if node.data == "instance" or node.data == "name" and word in self._lemmas:
                lemmas.append(self._use(node))
            elif node.data == "call" and word == "cases" and word not in self._reader.named:
                cases += map(self._formula, subtrees(node))
            elif functions is not None and isinstance(self._reader.value(node), t.Term):
                functions.append(self._reader.term(node))
            else:
                hints.append(self._formula(node, boxes=True))
        return tuple(hints), tuple(lemmas), tuple(cases)

    def _use(self, node: Node) -> Use:
        if (name := node.children[0]) not in self._lemmas:
            raise Fault(name, f"`{name}` is no lemma", f"state it first: `lemma {name} := ...`")
        values: dict[str, t.Term] = {}
        for own, _, value in (binding.children for binding in subtrees(node)):
            if own in values:
                raise Fault(own, f"`{own}` is given twice", "use the lemma once for each value")
            values[str(own)] = self._reader.term(value)
        lemma, claim = self._lemmas[name], self._reader.formula(Tree("name", [name]))
        return Use(str(name), claim, tuple(values.items()), lemma.verdict, lemma.certificate)

    def _check(self) -> Check:
        steps = self._using()
        if self.kind == "invariant":
            program, body = self._box("FORMULA")
            post = self._formula(body, boxes=True)
            claim: c.Formula = c.Implies(post, c.Box(self._program(program), post))
        else:
            claim = self._formula(self._subject, boxes=True)
        return Check(claim, *steps, is_lemma=self._node.data == "lemma")

    def _post(self) -> Post:
        pre, box = self._conditioned("")
        program, clauses = self._program(box.children[1]), self._clauses.keys()
        if ("template" in clauses) == ("degree" in clauses) or {"template", "over"} <= clauses:
            advice = "add `degree 2`, `degree 2 over x, y` or `template a*x + b*y for a, b`"
            raise Fault(self._node, "`post` takes either a degree or a template", advice)
        written, changing = lasting_terms(pre, program), c.bound_names(program)
        names = t.variables(*written) | changing
        if "template" in clauses:
            terms, degree = self._template(names, changing), None
        else:
            terms = [self._reader.term(node) for node in self._arguments("over")]
            if not terms:
                olds = (part for part in t.subterms(*written, once=True) if isinstance(part, t.Old))
                earlier = changing if self._subject is box else changing & t.variables(*olds)
                # An input has no derivative, so no law of a system has it.
                inputs = program.inputs if isinstance(program, c.System) else ()
                ordered = sorted(names - {name for name, _, _ in inputs}, key=reading_order)
                terms = [t.Variable(name) for name in ordered]
                terms += [t.Old(t.Variable(name)) for name in ordered if name in earlier]
                if not earlier:
                    self.warnings += suspicions.of_post(pre, changing, ordered)
            degree = self._degree(len(terms))
        self.warnings += suspicions.strays(t.variables(*terms) - names, "the template")
        return Post(pre, program, tuple(terms), degree)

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

    def _template(self, taken: set[str], changing: set[str]) -> list[t.Term]:
        _, node, _, *parameters = self._clauses["template"].children
        expansion = Expansion(t.variables(written := self._reader.term(node)) - changing)
        template, meanings = expansion.poly(written), expansion.meanings
        index, present = positions(template.context()), set(symbols_of(template))
        counts = Counter(parameters)
        for name in parameters:
            if name in taken or name in self._reader.named or counts[name] > 1:
                raise Fault(
                    name, f"the parameter `{name}` is already in use", "give it a name of its own"
                )
            if name not in present:
                raise Fault(
                    name,
                    f"the parameter `{name}` is not in the template",
                    "remove it from the list",
                )
        terms = [template.derivative(index[name]) for name in parameters]
        rest = template
        for name, term in zip(parameters, terms, strict=True):
            rest = rest - variable(template.context(), name) * term
        factors = [term_of(term, meanings) for term in terms]
        if rest or not t.variables(*factors).isdisjoint(parameters):
            advice = (
                "give each term exactly one parameter as a factor, as in `a*x^2 + b*y for a, b`"
            )
            raise Fault(node, "the template is not linear in its parameters", advice)
        return factors

    def _expectation(self) -> Expectation:
        proves = self.kind in ("check", "invariant", "stable", "converges")
        result, seen = Expectation("proved" if proves else None), set()
        allowed = _EXPECTATIONS.get(self.kind, ("ideal",))
        for node in self._arguments("expect"):
            sort = node.data if node.data in _FORMS else "term"
            word = (
                node.children[0] if node.data in ("name", "call") and "term" not in allowed else ""
            )
            if node.data == "name" and word in STRENGTHS:
                sort = "strength"
            elif word == "contains" and len(node.children) == 2:
                sort = "contains"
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
            elif sort == "strength":
                result = replace(result, strength=STRENGTHS[STRENGTHS.index(word)])
            elif sort == "contains":
                result = replace(result, contains=self._formula(node.children[1]))
            elif sort == "count":
                result = replace(result, count=self._reader.natural(node.children[1], "a count"))
            elif sort == "attractors":
                number = self._reader.natural(node.children[1], "a count")
                result = replace(result, attractors=number)
            elif sort == "within":
                low, high = (self._reader.rational(end, "a bound") for end in node.children[1:])
                result = replace(result, within=(low, high))
            elif sort == "ideal":
                result = replace(result, ideal=tuple(map(self._reader.term, node.children[1:])))
            else:
                result = replace(result, term=self._reader.term(node))
            if result.strength and result.verdict == "refuted":
                raise Fault(node, "a refuted claim has no strength", "remove one of the two")
        return result
