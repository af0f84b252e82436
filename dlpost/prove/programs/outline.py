"""The invariants of a program's proof, beside the lines that they belong to."""

from __future__ import annotations

from dlpost.kernel.programs.evidence import Denial, Instance
from dlpost.kernel.programs.sequent import Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import FALSE
from dlpost.logic.translation import Translation
from dlpost.outcome import Counterexample, Line, Outcome, line
from dlpost.prove.programs.plan import Applied, Eliminated, Evolved, Plan, Summarised, walk
from dlpost.prove.programs.prover import Prover
from dlpost.prove.programs.terms import Algebra, recalled


def as_annotation(formula: c.Formula, statement: c.Program, scope: Scope) -> c.Formula:
    """The formula with the versions before a statement written as its annotations write them."""
    if not c.is_plain(formula):
        return formula
    changing = c.bound_names(statement)
    names: dict[str, t.Term] = {
        version.name: t.Old(t.Variable(name)) if name in changing else t.Variable(name)
        for name, version in scope.now.items()
        if isinstance(version, t.Variable)
    }
    return Scope(names).formula(c.map_terms(recalled(formula, scope.before), _tidy))


def _tidy(term: t.Term) -> t.Term:
    """A solution's series reads better multiplied out. What the user wrote has no such parts."""
    parts = term.parts if isinstance(term, t.Sum) else ()
    is_series = any(
        isinstance(p, t.Product) and isinstance(p.parts[0], t.Negative | t.Product)
        for p in parts[1:]
    )
    return (
        (algebra := Algebra([term])).term(algebra.poly(term))
        if is_series or t.ZERO in parts
        else term
    )


def describe_proof(outcome: Outcome, plan: Plan, prover: Prover) -> Outcome:
    found: dict[tuple[int, str], list[c.Formula]] = {}
    methods: dict[str, None] = {}
    for part in walk(plan):
        match part:
            case Summarised(_, statement, scope, parts):
                is_loop = isinstance(statement, c.Loop)
                methods["loop invariant" if is_loop else "join"] = None
                stated = c.all_of(as_annotation(f, statement, scope) for f in parts)
                found.setdefault(
                    (getattr(statement, "line", 0), "loop" if is_loop else "join"), []
                ).append(stated)
            case Evolved(_, system, scope, _, cuts):
                methods["differential cut"] = None
                stated = c.all_of(as_annotation(cut.formula, system, scope) for cut in cuts)
                found.setdefault((system.line, "system"), []).append(stated)
            case Applied(_, _, system) if system is not None:
                methods["solution"] = None
                found.setdefault((system.line, "solved"), [])
            case Applied(Instance()):
                methods["instance"] = None
            case Eliminated():
                methods["quantifier elimination"] = None
    for (number, kind), formulas in sorted(found.items(), key=lambda entry: entry[0][0]):
        outcome.lines += _lines(number, kind, list(dict.fromkeys(formulas)))
    means = " (by Z3)" if outcome.trust == "smt" else " (by arithmetic)"
    outcome.lines.append(line("implies" if found else "holds", "the claim, on every path" + means))
    outcome.method = ", ".join(methods) or "arithmetic"
    kept = [f for (_, kind), own in found.items() if kind == "loop" for f in own if c.is_plain(f)]
    changing = c.bound_names(prover.claim)
    translation = Translation(table := table_for(c.terms_in(*kept), changing), changing)
    prover.bench.over(table)
    outcome.invariants = tuple(
        translation.surely(f, translation.conditions(f)) for f in dict.fromkeys(kept)
    )
    return outcome


def _lines(number: int, kind: str, formulas: list[c.Formula]) -> list[Line]:
    label = f"line {number}"
    if kind == "solved":
        return [line(label, "the system is solved: its runs are polynomials in time")]
    words = {"loop": "the loop keeps ", "join": "after the choice, ", "system": "the system keeps "}
    stated = [f for f in formulas if f != c.TRUE] or [c.TRUE]
    if kind == "join":
        return [line("" if index else label, words[kind], f) for index, f in enumerate(stated)]
    return [
        line("" if index else label, "on another path, " if index else words[kind], formula)
        for index, formula in enumerate(stated)
    ]


def describe_denial(outcome: Outcome, denial: Denial, claim: c.Formula) -> Outcome:
    algebra = Algebra([])
    values = {name: algebra.poly(value).leading_coefficient() for name, value in denial.values}
    state = ", ".join(f"{name} = {value}" for name, value in values.items())
    description = "the claim is false there" if values else "the claim is false"
    description += ": its negation is proved"
    outcome.counterexample = Counterexample(
        goal=0,
        initial={name: str(value) for name, value in values.items()},
        approximate={name: float(value) for name, value in values.items()},
        when="start",
        times=("0", "0"),
        fails=FALSE,
        description=description,
        coordinates={name: (str(value),) for name, value in values.items()},
        minimal=("0", "1"),
        bracket=("-1", "1"),
    )
    outcome.lines = [*([line("at", state)] if values else []), line("failure", description)]
    outcome.method = "proof of the negation"
    return outcome
