"""Helpers shared by the tests."""

import json
import os
import subprocess
import sys
from pathlib import Path

import sympy

from dlpost.logic.formula import vanish
from dlpost.logic.poly import ring_symbols, terms_of
from dlpost.outcome import Options
from dlpost.prove.engine import answer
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


def outcomes(items, **options):
    """Answers in this process, which is quicker than through a worker."""
    for item in items:
        outcome = answer(item.read()[0], Options(**{"keep_certificate": True} | options))
        if item.gives:
            item.gives.formula = vanish(outcome.ideal)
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
