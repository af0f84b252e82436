"""The REPL's help. Each example runs as it stands."""

from __future__ import annotations

import textwrap

from dlpost.logic.functions import ARITIES
from dlpost.render.text import wrapped

_COLUMN = 24
STATEMENTS = {
    "let": (
        "Name a term, a formula, a {program} or a computed set. `let f(v) := ...` has parameters.",
        "let F := {x' = y^2, y' = x*y}",
    ),
    "check": (
        "Prove or refute an assertion, or a formula of arithmetic. The word may be left out.",
        "check x = y -> [{x' = y^2, y' = x*y}] x^2 = x*y",
    ),
    "programs": (
        "In a box: x := t, x := *, ?Q, A; B, A ++ B, {A}*, if (Q) {A} else {B}, while (Q) {A}.",
        "check x >= 0 -> [{if (x > 5) {x := 0}; {x' = 1}}* @invariant(x >= 0)] x >= 0",
    ),
    "systems": (
        "x' = f, x'' = f, dx/dt = f, `d in [a, b]`, `x' in [a, b]`, named systems, and a domain.",
        "check x = 0 & x' = 1 -> [{x'' = -x & x >= 0}] x^2 + x'^2 = 1",
    ),
    "switches": (
        "sign(t) and ite(Q, a, b). In a right-hand side, a run may slide along their surface.",
        "check x = 0 -> [{x' = d - sign(x), d in [-0.5, 0.5]}] x = 0",
    ),
    "functions": (
        f"{' '.join(filter(ARITIES.get, ARITIES))}, pi(), any divisor and any exponent.",
        "check abs(x) <= 1 -> [{x' = -x}] max(x, 0) <= 1",
    ),
    "forall": (
        "Write `forall x, y (P)` or `exists x (P)`; and `<{A}> P` if some run ends in P.",
        "check forall x (exists y (y > x))",
    ),
    "invariant": (
        "Check that runs which start in a set stay in it.",
        "invariant [{x' = -y, y' = x}] x^2 + y^2 <= 1",
    ),
    "using": (
        "Give invariants as hints, lemmas, or `cases(P, Q)`. Each is proved, and never assumed.",
        "check x >= 1 & y >= 0 -> [{x' = x*y, y' = x^2}] x >= 1 using x > 0, y >= 0",
    ),
    "lemma": (
        "Prove a claim and name it, for `using N` or, at an instance, `using N(a := 2*x)`.",
        "lemma Square := a^2 >= 2*a - 1",
    ),
    "assert": (
        "In a program, `@assert(P)` says what holds there, and all that the rest needs.",
        "check x = 1 -> [{x' = -x}; @assert(x > 0); y := 1/x] y > 0",
    ),
    "value": (
        "`@value(t)` chooses for `exists x`, for `x := *`, or how long a diamond's system runs.",
        "check 1 <= x <= 2 -> <{{x' = -x} @value(2)}> x <= 0.3",
    ),
    "variant": (
        "In a diamond, `@variant(V)` is bounded below and falls steadily until the goal holds.",
        "check <{{x := x/2}* @variant(x)}> x <= 1",
    ),
    "ghost": (
        "`@ghost` gives a system a new variable with a linear equation, for its `@invariant`.",
        "check x > 0 -> [{x' = -x} @ghost(y = 1/x, y' = y) @invariant(x*y = 1, y > 0)] x > 0",
    ),
    "post": (
        "Find every law up to a degree, perhaps `over` chosen terms, or in a `template`.",
        "post [{x' = v, v' = -k*x}] degree 3",
    ),
    "laws": (
        "Find terms that stay constant. Without a degree, it is raised while that is cheap.",
        "laws [{x' = v, v' = -k/m*x}] degree 2",
    ),
    "bound": (
        "Prove a lower and an upper bound on a term at the end of all runs.",
        "bound x = 3 & y = 4 -> [{x' = -y, y' = x}] x",
    ),
    "stable": (
        "Prove that runs from near a target stay near, and whether they tend to it; or refute it.",
        "stable c > 0 -> [{x' = v, v' = -x - c*v}] (x = 0 & v = 0) expect global",
    ),
    "converges": (
        "Prove or refute that all runs tend to a target. `using V` offers a Lyapunov function.",
        "converges N > 0 -> [{N' = N*(1 - N)}] N = 1",
    ),
    "region": (
        "Find a large set of starts whose runs tend to a target. `let R := region ...` names it.",
        "region [{x' = x^3 - x}] x = 0 expect contains(x^2 <= 0.9)",
    ),
    "equilibria": (
        "Find the states at which nothing moves, exactly, each with its stability.",
        "equilibria [{x' = v, v' = x - x^3 - v}] expect count 3, attractors 2",
    ),
    "pre": ("Find the weakest precondition of equations.", "pre [{x' = y^2, y' = x*y}] x^2 = x*y"),
    "lie": ("Take a Lie derivative.", "lie [{x' = y^2, y' = x*y}] x - y order 2"),
    "groebner": (
        "Find a reduced Groebner basis: lex, grlex or grevlex.",
        "groebner x^2 + y^2 = 1 & x = y order lex",
    ),
    "simplify": (
        "Find fewer, smaller equations for the same real set.",
        "simplify x^2 + y^2 = 0 & x*z + z^3 = 0",
    ),
    "expect": (
        "State the result: proved, refuted, asymptotic, global, dimension N, ideal(p, q), "
        "within(a, b), contains(P), count N, attractors N, or a term.",
        "check x = 1 -> [{x' = -1}] x >= 0 expect refuted",
    ),
    "include": (
        "Run a script, or define the names of an SBML model.",
        'include "examples/running.dl"',
    ),
}

COMMANDS = {
    "help": ("[WORD]", "show this, or one statement or command"),
    "load": ("FILE", "run a .dl, .kyx or SBML file and keep its definitions"),
    "save": ("FILE", "write the session as a script, without the tries that later ones replace"),
    "list": ("", "show the definitions"),
    "undo": ("", "take back the last input"),
    "set": ("[NAME VALUE]", "timeout SECONDS, memory MB; certified, hints, strict, trace on|off"),
    "witness": ("", "show the last result with nothing folded"),
    "goals": ("", "number what an unknown leaves open, as statements to run"),
    "focus": ("[N]", "work on a goal; once it is proved, it is a lemma for its parent"),
    "try": ("[HINTS]", "try the goal or claim in focus, with more of what `using` takes"),
    "edit": ("", "put the goal or claim in focus at the prompt, to change and run"),
    "back": ("", "leave the goal in focus for its parent"),
    "hints": ("", "show the last claim with its invariants as annotations"),
    "certificate": ("FILE", "write the last result's certificate"),
    "latex": ("", "show the last result as LaTeX"),
    "plot": ("[X, Y] [FILE]", "draw the last result, to a .png or .svg file"),
    "quit": ("", "leave; so does Ctrl-D"),
}


def statement_help(word: str) -> str:
    summary, example = STATEMENTS[word]
    return f"{word}: {summary}\n    {example}"


def command_help(word: str) -> str:
    arguments, summary = COMMANDS[word]
    return f"  {f':{word} {arguments}':{_COLUMN - 2}}{summary}"


def fitted(text: str, width: int) -> str:
    """Prose wraps at words, and an example only where it can still be pasted."""
    rows: list[str] = []
    for row in text.splitlines():
        if row.startswith("    "):
            rows.append("    " + "\n      ".join(wrapped(row.strip(), width - 4, 2)))
        else:
            indent = " " * (_COLUMN if row.startswith("  :") and width > 2 * _COLUMN else 2)
            rows.append(textwrap.fill(row, width, subsequent_indent=indent, break_on_hyphens=False))
    return "\n".join(rows)


def overview() -> str:
    keys = (
        "Enter runs a complete statement and continues an incomplete one; Alt-Enter always adds a "
        "line. Tab completes, Ctrl-R searches the history, Ctrl-C stops a query."
    )
    parts = [*map(statement_help, STATEMENTS), "", *map(command_help, COMMANDS), "", keys]
    return "\n".join(parts)
