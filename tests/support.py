"""Helpers shared by the tests."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import sympy

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import assertions
from dlpost.logic.discovery import table_for
from dlpost.logic.poly import ring_symbols, show, terms_of
from dlpost.logic.translation import Translation
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import QUICK
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source

ROOT = Path(__file__).parents[1]
# A query that runs for minutes inside one FLINT call.
SLOW = "lie [{x' = (x + y + z + w + 1)^12, y' = (x + y + z + w + 2)^12}] (x + y + 1)^12 order 200"


def read(text, is_archive=False):
    script = Script()
    script.add(Source(text, "test.dl"), is_archive=is_archive)
    return script.items


def query(text):
    return read(text)[-1].read()[0]


def polys_of(*terms, changing=()):
    """The terms as polynomials of one ring."""
    translation = Translation(table_for(terms, changing), changing)
    return [translation.value(term).poly for term in terms]


def multiplied_out(value, changing=None):
    """A query, or a part of one, with each term as the text of its polynomial."""
    if changing is None:
        task = getattr(value, "task", value)
        fields = (getattr(task, name) for name in task.__dataclass_fields__)
        changing = c.bound_names(*(f for f in fields if isinstance(f, c.Node)))
    if isinstance(value, t.Term):
        return show(polys_of(value, changing=changing)[0])
    if isinstance(value, tuple):
        return [multiplied_out(part, changing) for part in value]
    if not dataclasses.is_dataclass(value):
        return value
    names = [field.name for field in dataclasses.fields(value) if field.compare]
    return [type(value), *(multiplied_out(getattr(value, name), changing) for name in names)]


def prepared(text, seconds=60, **options):
    """The one assertion of a claim, ready for the search."""
    [assertion] = assertions(query(text).task.claim)
    return Prepared(Workbench(Options(**options), Budget(seconds)), assertion)


def outcomes(items, **options):
    """Answers in this process, which is quicker than through a worker."""
    for item in items:
        outcome = answer(item.read()[0], Options(**{"keep_certificate": True} | options))
        item.hand_on(outcome)
        yield outcome


def ask(text, **options):
    return list(outcomes(read(text), **options))[-1]


def to_sympy(poly):
    symbols = [sympy.Symbol(name) for name in ring_symbols(poly.context())]
    return sympy.Add(
        *(
            sympy.Rational(int(c.p), int(c.q)) * sympy.prod(map(pow, symbols, m))
            for m, c in terms_of(poly)
        )
    )


def random_poly(random, names, degree, terms=3):
    def term():
        factors = [random.choice(names) for _ in range(random.randint(0, degree))]
        return "*".join([str(random.choice([1, 1, -1, -1, 2, -2, 3])), *factors])

    return "(" + " + ".join(term() for _ in range(random.randint(1, terms))) + ")"


def dlpost(*arguments, stdin="", cwd=None, **environment):
    command = [sys.executable, "-m", "dlpost", *map(str, arguments)]
    done = subprocess.run(
        command,
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=os.environ | environment,
    )
    assert "Traceback" not in done.stderr
    return done


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def quickly(text, **options):
    """The goal for the one assertion of a claim, after the quick methods."""
    task = query(text).task
    goal = SystemGoal(
        Workbench(Options(**options), Budget(60)), *assertions(task.claim), task.hints
    )
    goal.advance(QUICK)
    return goal


def derive(claim, bench):
    """A proof of the claim, by the annotations on its loops and systems if they suffice."""
    prover = Prover(claim, (), bench)
    plans = (prover.attempt(effort) for effort in prover.efforts)
    return next((prover.derivation(plan) for plan in plans if plan), None)
