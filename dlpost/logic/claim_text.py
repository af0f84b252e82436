"""Terms, formulas and programs in `.dl` syntax, so that they read back as the same claim."""

from __future__ import annotations

from typing import ClassVar

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import PRIME

_SUM, _PRODUCT, _SIGNED, _POWER, LEAF = range(5)
_IFF, _IMPLIES, _OR, _AND, PREFIX, ATOM = range(6)


def term_text(term: t.Term) -> str:
    return Printer().operand(term)


def factor_text(term: t.Term) -> str:
    """The term, in brackets unless it can stand as the base of a power."""
    return Printer().operand(term, LEAF)


def formula_text(formula: c.Formula, hints: bool = True) -> str:
    return Printer(hints).formula(formula)[0]


def program_text(program: c.Program, hints: bool = True) -> str:
    """The program as it stands inside a box."""
    return Printer(hints).program(program)


class Printer:
    """Terms and formulas come with how tightly they bind. Other notations change `FORMS`."""

    FORMS: ClassVar[dict[str, str]] = {
        **{sign: sign for sign in ("=", "!=", "<", "<=", ">", ">=", "true", "false")},
        "&": " & ", "|": " | ", "->": "%s -> %s", "<->": "%s <-> %s", "!": "!%s", "()": "(%s)",
        "forall": "forall %s (%s)", "exists": "exists %s (%s)", "[]": "[%s] %s", "<>": "<%s> %s",
        ":=": "%s := %s", ";": "; ", "++": " ++ ", "{}": "{%s}", "*": "{%s}*",
        "if": "if (%s) %s", "else": " else %s", "while": "while (%s) {%s}",
        "'": "%s' = %s", "rate": "%s'", "in": "%s in [%s, %s]", ",": ", ", "domain": " & %s",
    }  # fmt: skip

    def __init__(self, hints: bool = True) -> None:
        self._with_hints = hints

    def name(self, name: str) -> str:
        return name

    def operand(self, term: t.Term, least: int = _SUM) -> str:
        text, level = self.term(term)
        return self.FORMS["()"] % text if level < least else text

    def term(self, term: t.Term) -> tuple[str, int]:
        match term:
            case t.Number(text):
                return text, LEAF
            case t.Variable(name):
                return self.name(name), LEAF
            case t.Sum(()) | t.Product(()):
                return "0" if isinstance(term, t.Sum) else "1", LEAF
            case t.Sum((first, *rest)):
                words = (
                    f" - {self.operand(part.body, _PRODUCT)}"
                    if isinstance(part, t.Negative)
                    else f" + {self.operand(part, _PRODUCT)}"
                    for part in rest
                )
                return self.operand(first, _PRODUCT) + "".join(words), _SUM
            case t.Product((first, *rest)):
                words = (
                    f"/{self.operand(part.body, _POWER)}"
                    if isinstance(part, t.Inverse)
                    else f"*{self.operand(part, _POWER)}"
                    for part in rest
                )
                return self.operand(first, _PRODUCT) + "".join(words), _PRODUCT
            case t.Negative(t.Product() as body) if not (text := self.term(body)[0]).startswith(
                "-"
            ):
                return f"-{text}", _PRODUCT
            case t.Negative(body):
                return f"-{self.operand(body, _POWER)}", _SIGNED
            case t.Inverse(body):
                return f"1/{self.operand(body, _POWER)}", _PRODUCT
            case t.Power(base, exponent):
                return f"{self.operand(base, LEAF)}^{self.operand(exponent, LEAF)}", _POWER
            case t.Call(function, arguments):
                return f"{function}({', '.join(map(self.operand, arguments))})", LEAF
            case t.Old(body):
                return f"old({self.operand(body)})", LEAF
            case t.Ite(condition, then, otherwise):
                test = self.formula(c.formula_of(condition))[0]
                return f"ite({test}, {self.operand(then)}, {self.operand(otherwise)})", LEAF
        raise ValueError("not a term")

    def _clause(self, part: c.Formula, least: int, is_last: bool = False) -> str:
        text, level = self.formula(part)
        # `[F] p & q` is refused as ambiguous, so a modality is bracketed unless it comes last.
        is_open = isinstance(part, c.Box | c.Diamond) and not is_last
        return self.FORMS["()"] % text if level < least or is_open else text

    def formula(self, formula: c.Formula) -> tuple[str, int]:
        forms, clause = self.FORMS, self._clause
        match formula:
            case c.Compare(left, operator, right):
                return f"{self.operand(left)} {forms[operator]} {self.operand(right)}", PREFIX
            case c.And(()) | c.Or(()):
                return forms["true" if isinstance(formula, c.And) else "false"], ATOM
            case c.And(parts):
                return self._conjunction(parts)
            case c.Or(parts):
                return forms["|"].join(clause(part, _AND) for part in parts), _OR
            case c.Not(body):
                return forms["!"] % clause(body, ATOM), PREFIX
            case c.Implies(a, b):
                return forms["->"] % (clause(a, _OR), clause(b, _IMPLIES, True)), _IMPLIES
            case c.Iff(a, b):
                return forms["<->"] % (clause(a, _OR), clause(b, _OR, True)), _IFF
            case c.Forall(name, body) | c.Exists(name, body):
                form = forms["forall" if isinstance(formula, c.Forall) else "exists"]
                return form % (
                    self.name(name) + self._steps(formula),
                    self.formula(body)[0],
                ), PREFIX
            case c.Box(program, post):
                return forms["[]"] % (self.program(program), clause(post, PREFIX, True)), PREFIX
            case c.Diamond(program, post):
                return forms["<>"] % (self._block(program), clause(post, PREFIX, True)), PREFIX

    def _conjunction(self, parts: tuple[c.Formula, ...]) -> tuple[str, int]:
        words: list[str] = []
        for before, part in zip((None, *parts), parts, strict=False):
            match before, part:
                case c.Compare(right=shared), c.Compare(left, sign, right, True) if shared == left:
                    words[-1] += f" {self.FORMS[sign]} {self.operand(right)}"
                case _:
                    words.append(self._clause(part, PREFIX))
        return self.FORMS["&"].join(words), _AND if len(words) > 1 else PREFIX

    def program(self, program: c.Program) -> str:
        forms, operand = self.FORMS, self.operand
        match program:
            case c.Assign(name, value):
                shown = "*" + self._steps(program) if value is None else operand(value)
                return forms[":="] % (self.name(name), shown)
            case c.Test(condition):
                return self._steps(program).lstrip() or f"?{self.formula(condition)[0]}"
            case c.Sequence(parts):
                return forms[";"].join(map(self._part, parts)) or f"?{forms['true']}"
            case c.Choice(parts):
                return forms["++"].join(map(self._part, parts))
            case c.If(condition, then, otherwise):
                rest = "" if otherwise is None else forms["else"] % self._block(otherwise)
                return forms["if"] % (self.formula(condition)[0], self._block(then)) + rest
            case c.Loop(body, hints):
                return forms["*"] % self.program(body) + self._steps(program) + self._hints(hints)
            case c.While(condition, body, hints):
                loop = forms["while"] % (self.formula(condition)[0], self.program(body))
                return loop + self._steps(program) + self._hints(hints)
            case c.System(equations, domain, inputs, hints):
                ranges, rows = {d: (operand(a), operand(b)) for d, a, b in inputs}, []
                for x, rate in equations:
                    if rate == t.Variable(own := x + PRIME) and own in ranges:
                        rows.append(forms["in"] % (forms["rate"] % self.name(x), *ranges.pop(own)))
                    else:
                        rows.append(forms["'"] % (self.name(x), operand(rate)))
                rows += [forms["in"] % (self.name(d), *ends) for d, ends in ranges.items()]
                limit = "" if domain == c.TRUE else forms["domain"] % self.formula(domain)[0]
                notes = self._steps(program) + self._hints(hints)
                return forms["{}"] % (forms[","].join(rows) + limit) + notes

    def _part(self, program: c.Program) -> str:
        text = self.program(program)
        return self.FORMS["{}"] % text if isinstance(program, c.Choice) else text

    def _block(self, program: c.Program) -> str:
        text = self.program(program)
        is_bare = isinstance(program, c.System) and "@" not in text
        return text if is_bare else self.FORMS["{}"] % text

    def _steps(self, node: c.Node) -> str:
        """Its annotations other than `@invariant`."""
        if not self._with_hints:
            return ""
        if isinstance(node, c.Test):
            return f"@assert({self.formula(c.all_of(node.hints))[0]})" if node.hints else ""
        show = self.operand
        notes = [f"@value({show(value)})" for value in getattr(node, "values", ())]
        notes += [f"@variant({show(value)})" for value in getattr(node, "variants", ())]
        for name, start, rate in getattr(node, "ghosts", ()):
            notes.append(f"@ghost({name} = {show(start)}, {name}' = {show(rate)})")
        return "".join(f" {note}" for note in notes)

    def _hints(self, hints: tuple[c.Formula, ...]) -> str:
        listed = ", ".join(self.formula(hint)[0] for hint in hints)
        return f" @invariant({listed})" if hints and self._with_hints else ""
