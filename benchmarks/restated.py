"""Restates claims about one system as programs with the same runs, and compares verdicts and times.

usage: python benchmarks/restated.py FILE... [--timeout SECONDS]
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.names import fresh
from dlpost.logic.query import Check, Query
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source


def restatements(assertion: Assertion) -> dict[str, c.Formula]:
    """Each is true exactly if the assertion is."""
    pre, system, post = assertion.pre, assertion.system, assertion.post
    unused = fresh("unused", c.names_in(assertion.claim))
    idle, is_positive = c.Assign(unused, t.ZERO), c.Compare(t.Variable(unused), ">", t.ZERO)
    # A loop may also run no round, in which no domain is tested.
    limits = (c.Compare(low, "<=", high) for _, low, high in system.inputs)
    entered = c.all_of([pre, system.domain, *limits])
    if not c.names_in(system.domain, post).isdisjoint(name for name, _, _ in system.inputs):
        entered = c.all_of([pre, post])
    forms = {
        "after an assignment": (pre, c.Sequence((idle, system))),
        "in a loop": (entered, c.Loop(system)),
        "twice in a row": (pre, c.Sequence((system, system))),
        "the start as assignments": _assigned(assertion),
        "in a branch": (pre, c.If(is_positive, system, c.Test(c.FALSE))),
    }
    claims = {name: c.Implies(given, c.Box(run, post)) for name, (given, run) in forms.items()}
    return {**claims, "renamed and reordered": _renamed(assertion).claim}


def _assigned(assertion: Assertion) -> tuple[c.Formula, c.Program]:
    """Equations become assignments, and all else about the variables a test."""
    changing, parts = [x for x, _ in assertion.system.equations], c.conjuncts(assertion.pre)
    # `old` would reach back before the assignments.
    if any(isinstance(part, t.Old) for part in t.subterms(*assertion.terms)):
        return c.TRUE, c.Sequence((c.Test(assertion.pre), assertion.system))
    values: dict[str, t.Term | None] = dict.fromkeys(changing)
    for part in list(parts):
        match part:
            case c.Compare(t.Variable(name), "=", value) if values.get(name, part) is None:
                if t.variables(value).isdisjoint(changing):
                    values[name] = value
                    parts.remove(part)
    fixed = [part for part in parts if c.names_in(part).isdisjoint(changing)]
    test = c.Test(c.all_of(part for part in parts if part not in fixed))
    steps = (c.Assign(name, value) for name, value in values.items())
    return c.all_of(fixed), c.Sequence((*steps, test, assertion.system))


def _renamed(assertion: Assertion) -> Assertion:
    ordered = sorted(c.names_in(assertion.claim), reverse=True)
    names = {name: f"z{number}" for number, name in enumerate(ordered)}

    def term(old: t.Term) -> t.Term:
        if isinstance(old, t.Variable):
            return t.Variable(names[old.name])
        return t.map_operands(old, term)

    system = assertion.system
    renamed = c.System(
        tuple((names[x], term(rate)) for x, rate in reversed(system.equations)),
        c.map_terms(system.domain, term),
        tuple((names[d], term(low), term(high)) for d, low, high in system.inputs),
    )
    pre = c.all_of(reversed(c.conjuncts(assertion.pre)))
    return Assertion(c.map_terms(pre, term), renamed, c.map_terms(assertion.post, term))


def claims_of(path: Path) -> Iterator[tuple[str, Assertion]]:
    """Those that are one assertion about a system, without their hints."""
    script = Script()
    script.add(Source(path.read_text(encoding="utf-8"), str(path)))
    for item in script.items:
        if isinstance(task := item.read()[0].task, Check):
            match assertions(task.claim):
                case [only] if only.system.equations:
                    bare = replace(only, system=replace(only.system, hints=()))
                    yield f"{path.name}: {item.label or item.line}", bare


def timed(claim: c.Formula, timeout: float) -> tuple[str, float]:
    began = time.process_time()
    verdict = answer(Query(Check(claim)), Options(timeout=timeout)).verdict
    return verdict, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--timeout", type=float, default=20)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth claim")
    options = parser.parse_args()
    ratios: dict[str, list[float | None]] = {}
    claims = [claim for path in options.files for claim in claims_of(path)]
    for label, assertion in claims[:: options.every]:
        verdict, seconds = timed(assertion.claim, options.timeout)
        for form, claim in restatements(assertion).items() if verdict == "proved" else ():
            own, spent = timed(claim, options.timeout)
            ratios.setdefault(form, []).append(spent / seconds if own == verdict else None)
            if own != verdict or spent > 5 * seconds + 1:
                print(f"{label}, {form}: {own} in {spent:.2f} s; bare {seconds:.2f} s", flush=True)
    print("\n| Form | Proved | Median time, over the bare one |\n|---|--:|--:|")
    for form, own_ratios in ratios.items():
        kept = [ratio for ratio in own_ratios if ratio is not None]
        print(f"| {form} | {len(kept)} of {len(own_ratios)} | {statistics.median(kept):.2f} |")


if __name__ == "__main__":
    main()
