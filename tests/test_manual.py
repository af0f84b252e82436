"""The manual keeps up with the stored format and the kernel's rules, and its links hold."""

import dataclasses
import re
from typing import get_args

import pytest
from support import ROOT

from dlpost.kernel import codec
from dlpost.kernel.arithmetic.evidence import Property, RealProof
from dlpost.kernel.certificate import Certificate, Evidence
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.evidence import Ending, Step
from dlpost.kernel.programs.evidence import Rule
from dlpost.logic.symbols import Symbol, Table
from dlpost.logic.term import Number, Variable

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def stored_types():
    found, pending = set(), [Certificate]
    while pending:
        kind = pending.pop()
        if not dataclasses.is_dataclass(kind):
            pending += get_args(kind)
        elif kind not in found:
            found.add(kind)
            pending += codec._fields(kind).values()
    # These are not written as objects with a `type`.
    return found - {Certificate, Table, Number, Variable}


def test_each_stored_type_is_listed_with_its_keys():
    blocks = re.split(r"\n\n|\n(?=\|)", read("docs/certificates.md"))
    kinds = stored_types()
    assert {Symbol, Polyhedron, *get_args(Step)} <= kinds
    for kind in kinds:
        words = [kind.__name__, *codec._fields(kind)]
        assert any(all(f"`{word}`" in block for word in words) for block in blocks), words


def test_each_rule_is_argued():
    text = read("docs/trust.md")
    for group in (Evidence, RealProof, Property, Step, Ending, Rule):
        assert not [kind.__name__ for kind in get_args(group) if f"`{kind.__name__}`" not in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#([^)]+)\)", read(page)):
        headings = re.findall(r"^#+ (.*)", read(page.parent / (target or page.name)), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
