"""Stored certificates keep verifying, and damaged ones do not."""

import copy
import json
from itertools import permutations

import pytest
from support import ROOT

from dlpost.kernel import certificate, codec
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.evidence import Ending, Step
from dlpost.kernel.programs.evidence import Rule
from dlpost.kernel.reach.evidence import Move
from dlpost.kernel.rejection import Rejected
from dlpost.verification import verify

SAMPLES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(ROOT.glob("tests/certificates/*.json"))
}
# These choose how a thing is checked, and a small change may leave a valid certificate.
LEEWAY = {
    "stepping",
    "precision",
    "pieces",
    "tracks",
    "rounds",
    "order",
    "low",
    "high",
    "symbols",
    "arrival",
    "departure",
    "slack",
    "direction",
    "lead",
    "cycle",
    "form",
    "factor",
    "window",
    "levels",
    "depth",
    "gains",
}


def accepted(data):
    try:
        verify(json.dumps(data))
    except Rejected:
        return False
    return True


def places(value, path=()):
    yield path, value
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in LEEWAY and (key, child) != ("minimal", ["0", "1"]):
                yield from places(child, (*path, key))


def with_value(data, path, value):
    parent = data = copy.deepcopy(data)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_verify_and_are_written_back_unchanged(name):
    assert accepted(SAMPLES[name])
    version, content = codec.parsed(json.dumps(SAMPLES[name]))
    if version == codec.VERSION:
        assert json.loads(codec.dumps(codec.decoded(content))) == SAMPLES[name]


def test_the_samples_use_every_rule():
    used = {
        value for data in SAMPLES.values() for path, value in places(data) if path[-1:] == ("type",)
    }
    kinds = (Step, Ending, certificate.Evidence, RealProof, Rule, Move)
    unused = {kind.__name__ for union in kinds for kind in union.__args__} - used
    assert unused == {"Solver", "Eliminate"}


# A product is the same without a factor of one.
ONES = [{"type": "Atom", "poly": "1", "relation": relation} for relation in (">", ">=", "!=")]


def damaged(path, value):
    if isinstance(value, list):
        yield from (value[:i] + value[i + 1 :] for i in range(len(value)) if value[i] not in ONES)
    elif isinstance(value, str):
        is_number = value.lstrip("-").replace("/", "").isdigit()
        # Of these polynomials, a move reads all but the constant.
        is_form = "moves" in path and (path[-1] == "poly" and path[-3] == "moves" or path[-1] == 0)
        yield value + ("7" if is_number else " + 7*x^2" if is_form else " + 7")
    elif isinstance(value, int):
        yield value + 1


@pytest.mark.parametrize("name", SAMPLES)
def test_every_part_of_the_evidence_matters(name):
    data = SAMPLES[name]
    survivors = [
        path
        for path, value in places(data["evidence"], ("evidence",))
        for other in damaged(path, value)
        if accepted(with_value(data, path, other))
    ]
    assert survivors == []


@pytest.mark.parametrize("name", SAMPLES)
def test_a_changed_claim_is_rejected(name):
    data = SAMPLES[name]
    claim = data["claim"]
    box = next(
        (path for path, value in places(claim, ("claim",)) if path[-1] == "post"), ("claim",)
    )
    # A proof must not pass for `false`, nor a refutation for `true`.
    is_refutation = verify(json.dumps(data)).verdict == "refuted"
    assert not accepted(
        with_value(data, box, {"type": "And" if is_refutation else "Or", "parts": []})
    )
    other = {"type": "Or" if is_refutation else "And", "parts": []}
    if claim["type"] in ("Implies", "Iff") and claim["left"] != other:
        assert not accepted(with_value(data, ("claim", "left"), other))


def test_a_changed_system_is_rejected():
    for name in ("v1-ideal", "v1-darboux", "v1-weakest", "v1-laws", "v1-surface"):
        data = SAMPLES[name]
        rates = [
            (p, v)
            for p, v in places(data["claim"], ("claim",))
            if p[-3:-2] == ("equations",) and p[-1] == 1
        ]
        assert rates and not any(accepted(with_value(data, p, v + " + 1")) for p, v in rates)


def test_evidence_for_one_claim_does_not_pass_for_another():
    for a, b in permutations(SAMPLES.values(), 2):
        mixed = a | {"evidence": b["evidence"]}
        if a["version"] == b["version"] == 1:
            mixed["symbols"] = sorted({*a["symbols"], *b["symbols"]})
        assert a["version"] != b["version"] or not accepted(mixed)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{", "malformed"),
        ("{}", "not a dlpost certificate"),
        ('{"format": "dlpost certificate", "version": 3}', "version 3"),
        ('{"a": 1, "a": 2}', "same key twice"),
        ('{"a":' * 100_000, "nested too deeply"),
        (json.dumps(SAMPLES["v1-ideal"] | {"claim": 3}), "certificate.claim"),
        (json.dumps(SAMPLES["v1-ideal"] | {"symbols": ["x = 0 -> y"]}), "not a symbol"),
    ],
    ids=lambda value: value[:20],
)
def test_malformed_certificates_get_a_clear_rejection(text, complaint):
    with pytest.raises(Rejected, match=complaint):
        verify(text)
