"""Random claims as nested tuples, their values, and their spellings. None of this uses dlpost.

To make every claim computable, a quantifier or `:= *` tries the values of CHOICES, a loop runs at
most twice, and a system takes at most one Euler step.
"""

import operator
from fractions import Fraction

import sympy

CHOICES = (Fraction(-1), Fraction(2))
RELATIONS = {
    "=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le,
    ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
OPERATIONS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "neg": operator.neg, "abs": abs, "min": min, "max": max,
    "&": operator.and_, "|": operator.or_, "->": lambda a, b: b or not a, "<->": operator.eq,
    "!": operator.not_, "sign": lambda a: Fraction((a > 0) - (a < 0)), **RELATIONS,
    "ite": lambda holds, a, b: a if holds else b,
}  # fmt: skip
VARIABLES, CONSTANT = ("x", "y", "z"), "k"


class Maker:
    """Definitions are `f` (a term), `P` (a program) and `p` (a formula that may use both)."""

    def __init__(self, random, is_plain=False, with_old=False, switches=""):
        """`sign` and `ite` stand nowhere, "anywhere", or "outside" right-hand sides."""
        self.random, self.is_plain, self.with_old = random, is_plain, with_old
        self.switches = switches
        self.definitions, self.in_definition = {}, False
        if not is_plain:
            self.in_definition, own = True, random.sample(VARIABLES, 2)
            self.definitions["f"] = own, self.term(2, [*own, CONSTANT])
            self.in_definition = False
            self.definitions["P"] = [], self.program(1)
            self.in_definition, own = True, random.sample(VARIABLES, 1)
            self.definitions["p"] = own, self.formula(2, [*own, CONSTANT])
            self.in_definition = False

    def term(self, depth, names=(*VARIABLES, CONSTANT), old=False):
        pick = self.random.choice
        kind = pick(["+", "-", "-", "*", "/", "^", "neg", "abs", "min", "max", "f", "old"])
        if depth and self.switches and self.random.random() < 0.2:
            a, b = self.term(depth - 1, names, old), self.term(0, names, old)
            test = pick(list(RELATIONS)), self.term(depth - 1, names, old), b
            other = pick(list(RELATIONS)), b, self.term(0, names, old)
            test = pick([test, test, ("!", test), (pick(["&", "|", "->", "<->"]), test, other)])
            return pick([("sign", a), ("ite", test, a, self.term(0, names, old))])
        if depth == 0 or (kind == "f" and "f" not in self.definitions):
            return pick([("number", pick(["1", "2", "0.5"])), *(("name", n) for n in names)])
        a, b = self.term(depth - 1, names, old), self.term(self.random.randrange(depth), names, old)
        square = ("+", ("^", b, ("number", "2")), ("number", "1"))
        return {
            "/": ("/", a, pick([square, ("number", "2"), ("neg", ("number", "4"))])),
            "^": ("^", a, ("number", pick("123"))),
            "neg": ("neg", a),
            "abs": ("abs", a),
            "old": ("old", a) if old else a,
        }.get(kind, (kind, a, b))

    def formula(self, depth, names=(*VARIABLES, CONSTANT), old=False, is_plain=False):
        pick, kinds = self.random.choice, ["&", "|", "->", "<->", "!"]
        if not (is_plain or self.is_plain):
            kinds += ["forall", "exists", "box", "diamond"] + ["p", "p"] * ("p" in self.definitions)
        if depth == 0:
            return pick(list(RELATIONS)), self.term(2, names, old), self.term(1, names, old)
        if (kind := pick(kinds)) == "p":
            return "p", self.term(1, names, old)
        if kind in ("forall", "exists"):
            return kind, (name := pick(VARIABLES)), self.formula(depth - 1, [*names, name], old)
        if kind in ("box", "diamond"):
            program = ("P",) if self.in_definition else self.program(2)
            return kind, program, self.formula(depth - 1, names, self.with_old > self.in_definition)
        count = 1 if kind == "!" else 2
        depths = [depth - 1, self.random.randrange(depth)][:count]
        return kind, *(self.formula(d, names, old, is_plain) for d in depths)

    def program(self, depth):
        pick = self.random.choice
        atoms = [":=", ":=", "any", "?", "system"] + ["P"] * ("P" in self.definitions)
        kind = pick([";", ";", "++", "++", "loop", "if", "else"] if depth else atoms)
        if kind in (":=", "any"):
            return (kind, pick(VARIABLES), self.term(1))[: 3 if kind == ":=" else 2]
        if kind == "system":
            return self.system()
        if kind in ("?", "P"):
            return ("P",) if kind == "P" else ("?", self.formula(pick([0, 1]), is_plain=True))
        a, b = self.program(depth - 1), self.program(self.random.randrange(depth))
        test = self.formula(0)
        forms = {"loop": ("loop", a), "if": ("if", test, a), "else": ("if", test, a, b)}
        return forms.get(kind, (kind, a, b))

    def system(self):
        depth = int(self.switches != "outside")
        rows = [(name, self.term(depth)) for name in self.random.sample(VARIABLES, 2)]
        return "system", rows, self.formula(self.random.choice([0, 1]), is_plain=True)


def value(node, state, before=None, given=None, definitions=None):
    """`given` has the values of the parameters, and `before` is the state that `old` recalls."""
    kind, *parts = node
    given = given or {}

    def of(part, state=state, before=before, given=given):
        return value(part, state, before, given, definitions)

    if kind in ("number", "name"):
        return Fraction(parts[0]) if kind == "number" else {**state, **given}[parts[0]]
    if kind == "old":
        return of(parts[0], before or state)
    if kind in ("f", "p"):
        names, body = definitions[kind]
        return of(body, given=dict(zip(names, map(of, parts), strict=True)))
    if kind in ("forall", "exists"):
        rest = {name: v for name, v in given.items() if name != parts[0]}
        values = (of(parts[1], {**state, parts[0]: v}, given=rest) for v in CHOICES)
        return all(values) if kind == "forall" else any(values)
    if kind in ("box", "diamond"):
        values = (of(parts[1], end, state) for end in ends(parts[0], state, definitions))
        return all(values) if kind == "box" else any(values)
    if kind in ("all", "some"):
        return all(map(of, parts)) if kind == "all" else any(map(of, parts))
    return OPERATIONS[kind](*map(of, parts))


def ends(node, state, definitions):
    kind, *parts = node

    def of(part, state=state):
        return value(part, state, definitions=definitions)

    def after(part, states):
        return [end for start in states for end in ends(part, start, definitions)]

    if kind in (":=", "any"):
        return [{**state, parts[0]: v} for v in ([of(parts[1])] if parts[1:] else CHOICES)]
    if kind == "?":
        return [state] * of(parts[0])
    if kind == "P":
        return after(definitions["P"][1], [state])
    if kind == ";":
        return after(parts[1], after(parts[0], [state]))
    if kind == "++":
        return after(parts[0], [state]) + after(parts[1], [state])
    if kind == "loop":
        return [state, *(once := after(parts[0], [state])), *after(parts[0], once)]
    if kind == "if":
        branch = parts[1:2] if of(parts[0]) else parts[2:]
        return after(branch[0], [state]) if branch else [state]
    moved = {**state, **{name: state[name] + of(rate) for name, rate in parts[0]}}
    return [end for end in (state, moved) if of(parts[1]) and of(parts[1], end)]


# How tightly each operator binds, and the least that its left and right operands must.
LEVELS = {
    "<->": (0, 1, 1), "->": (1, 2, 1), "|": (2, 2, 3), "&": (3, 3, 4), "+": (6, 6, 7),
    "-": (6, 6, 7), "*": (7, 7, 8), "/": (7, 7, 9), "^": (9, 10, 10),
    **dict.fromkeys(RELATIONS, (5, 6, 6)),
}  # fmt: skip


class Speller:
    """Writes `.dl` or `.kyx`, with few more parentheses than are needed."""

    def __init__(self, names, is_kyx=False):
        self.names, self.is_kyx = names, is_kyx

    def text(self, node, least=0):
        text, level = self._text(*node)
        return f"({text})" if level < least else text

    def _text(self, kind, *parts):
        if kind in LEVELS:
            level, left, right = LEVELS[kind]
            return f"{self.text(parts[0], left)} {kind} {self.text(parts[1], right)}", level
        if kind in ("number", "name"):
            return self.names.get(parts[0], parts[0]), 10
        if kind in ("neg", "!"):
            return ("-" + self.text(parts[0], 9), 8) if kind == "neg" else self._prefix("!", *parts)
        if kind in ("forall", "exists"):
            word = "\\" * self.is_kyx + kind
            return f"{word} {self.names[parts[0]]} ({self.text(parts[1])})", 4
        if kind in ("box", "diamond"):
            program = self.program(parts[0])
            return self._prefix(f"[{program}] " if kind == "box" else f"<{{{program}}}> ", parts[1])
        return f"{kind}({', '.join(map(self.text, parts))})", 10

    def _prefix(self, prefix, body):
        # Only .kyx lets a modality stand bare before `&`.
        return prefix + self.text(body, 4), 4 if self.is_kyx or prefix == "!" else 1

    def program(self, node, in_sequence=False):
        kind, *parts = node
        end = ";" * self.is_kyx
        if kind in (":=", "any"):
            return f"{self.names[parts[0]]} := {self.text(parts[1]) if parts[1:] else '*'}{end}"
        if kind in ("?", "P"):
            return (f"?{self.text(parts[0])}" if parts else "P") + end
        if kind == ";":
            return (" " if self.is_kyx else "; ").join(self.program(p, True) for p in parts)
        if kind == "++":
            text = " ++ ".join(map(self.program, parts))
            return f"{{{text}}}" if in_sequence else text
        if kind == "loop":
            return f"{{{self.program(parts[0])}}}*"
        if kind == "if":
            blocks = " else ".join(f"{{{self.program(part)}}}" for part in parts[1:])
            return f"if ({self.text(parts[0])}) {blocks}"
        rows = ", ".join(f"{self.names[name]}' = {self.text(rate)}" for name, rate in parts[0])
        return f"{{{rows} & {self.text(parts[1])}}}"

    def file(self, claim, definitions):
        lines = []
        for name, (own, body) in definitions.items():
            listed = ", ".join("Real " * self.is_kyx + self.names[p] for p in own)
            head = f"{name}({listed})" if own else name
            text = f"{{{self.program(body)}}}" if name == "P" else self.text(body)
            sort, sign = {"f": ("Real", "="), "p": ("Bool", "<->"), "P": ("HP", "::=")}[name]
            lines.append(
                f"{sort} {head} {sign} {text};" if self.is_kyx else f"let {head} := {text}"
            )
        if not self.is_kyx:
            return "\n".join([*lines, f'check "a" {self.text(claim)}'])
        return (
            f'ArchiveEntry "a" Definitions import kyx.math.*; Real {self.names[CONSTANT]}; '
            f"{' '.join(lines)} End. ProgramVariables Real "
            f"{', '.join(self.names[x] for x in VARIABLES)}; End. "
            f"Problem {self.text(claim)} End. End."
        )


SYMPY = OPERATIONS | {
    "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "=": sympy.Eq, "!=": sympy.Ne,
    "&": sympy.And, "|": sympy.Or, "->": sympy.Implies, "<->": sympy.Equivalent, "!": sympy.Not,
    "sign": sympy.sign, "ite": lambda holds, a, b: sympy.Piecewise((a, holds), (b, True)),
}  # fmt: skip


def in_sympy(node, names):
    kind, *parts = node
    if kind in ("number", "name"):
        return sympy.Symbol(names[parts[0]]) if kind == "name" else sympy.Rational(parts[0])
    return SYMPY[kind](*(in_sympy(part, names) for part in parts))
