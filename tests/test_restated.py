"""A claim gets the same verdict wherever in a program its system stands, and on any cores."""

import runpy
from random import Random

import pytest
from support import ROOT, ask, query

from dlpost.logic.assertion import assertions
from dlpost.logic.query import Check, Query
from dlpost.outcome import Options
from dlpost.prove import schedule
from dlpost.prove.engine import answer

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks/restated.py"))
CLAIMS = dict(
    claim
    for name, count in (("textbook", 4), ("nonpolynomial", 1))
    for claim in Random(4).sample(
        list(BENCHMARK["claims_of"](ROOT / f"benchmarks/{name}.dl")), count
    )
)
RATES = ", ".join(f"x{i}' = k*x{(i + 1) % 50}^2/(1 + x{i}^2) - x{i}*x{i - 1}" for i in range(1, 50))
ORTHANT = " & ".join(f"x{i} >= 0" for i in range(50))
for label, text in {
    "a flowpipe": "x = 1 & t = 0 -> [{x' = -x, t' = 1 & t <= 1}] x >= 0.3",
    "a barrier": "x^2 + y^2 <= 1 -> [{x' = y, y' = -x - y - x^3}] x <= 2",
    "an orthant": f"k > 0 & {ORTHANT} -> [{{{RATES}}}] ({ORTHANT})",
    "a false one": "x = 0 & v = 0 -> [{x' = v, v' = 1 - x - v}] x <= 1.1",
}.items():
    [CLAIMS[label]] = assertions(query(f"check {text}").task.claim)


def verdict(claim):
    return answer(Query(Check(claim)), Options(certified=True)).verdict


@pytest.mark.parametrize("label", CLAIMS)
def test_restatements_agree(label):
    bare = verdict(CLAIMS[label].claim)
    forms = BENCHMARK["restatements"](CLAIMS[label])
    assert bare in ("proved", "refuted")
    assert {form: verdict(claim) for form, claim in forms.items()} == dict.fromkeys(forms, bare)


@pytest.mark.parametrize("limit", ["1.1", "1.2"])
@pytest.mark.parametrize("program", ["%s", "{%s; ?true}*"])
def test_the_certificate_does_not_depend_on_the_cores(limit, program, monkeypatch):
    text = f"x = 0 & v = 0 -> [{program}] x <= {limit}" % "{x' = v, v' = 1 - x - v}"
    alone = ask(text)
    monkeypatch.setattr(schedule, "_WORTH_A_PROCESS", 0)
    assert alone.certificate and ask(text, spare_core=True).certificate == alone.certificate
