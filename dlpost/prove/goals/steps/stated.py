"""The steps that a query states, and what has become of each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from dlpost.kernel.certificate import Certificate, Evidence, Supported
from dlpost.kernel.programs.evidence import Derivation, Recall, Rule
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.query import Use
from dlpost.logic.rewriting import without_steps
from dlpost.prove.workbench import Workbench

_UNUSED = {
    "@value": "it serves only to show an `exists` or a diamond, or to use an assumed `forall`",
    "@variant": "it serves only to show a diamond",
    "@assert": "no proof came by it; it serves only in a box that is to be shown",
}


def value_text(values: Iterable[t.Term]) -> str:
    return " ".join(f"@value({term_text(value)})" for value in values)


def variant_text(variant: t.Term) -> str:
    return f"@variant({term_text(variant)})"


def assertion_text(test: c.Test) -> str:
    return f"@assert({formula_text(c.all_of(test.hints))})"


@dataclass(eq=False)
class Lemma:
    """One use of a lemma that is proved."""

    use: Use

    @cached_property
    def claim(self) -> c.Formula:
        return without_steps(self.use.claim)

    @cached_property
    def text(self) -> str:
        values = ", ".join(f"{name} := {term_text(value)}" for name, value in self.use.values)
        return f"{self.use.name}({values})" if values else self.use.name

    @cached_property
    def parts(self) -> tuple[list[c.Formula], c.Formula]:
        """Its plain premises, and its conclusion."""
        premises, conclusion = list[c.Formula](), self.claim
        while isinstance(conclusion, c.Implies) and c.is_plain(conclusion.left):
            premises, conclusion = premises + c.conjuncts(conclusion.left), conclusion.right
        return premises, conclusion

    @cached_property
    def certificates(self) -> tuple[Certificate, ...]:
        """Those of the lemmas that it rests on, and its own. With no rule, one is Z3's word."""
        if self.use.certificate is None:
            return (Certificate(self.claim, Derivation(())),)
        from dlpost.kernel import codec

        evidence = codec.decoded(codec.parsed(self.use.certificate)[1]).evidence
        if isinstance(evidence, Supported):
            own = [Certificate(self.claim, Derivation(evidence.rules))] if evidence.rules else []
            return (*evidence.lemmas, *own)
        return (Certificate(self.claim, evidence),)


class Steps:
    """A step is known by its text. It is dropped if it has served nowhere."""

    def __init__(
        self,
        claim: c.Formula,
        bench: Workbench,
        uses: Sequence[Use] = (),
        cases: Sequence[c.Formula] = (),
    ) -> None:
        self._claim, self.cases, self.lemmas = claim, cases, list[Lemma]()
        self._kept: set[str] = set()
        self._faults: dict[str, str] = {}
        for lemma in map(Lemma, uses):
            if fault := _fault_of(lemma.use, bench):
                bench.warn(f"the lemma `{lemma.text}` is dropped: {fault}")
                continue
            self.lemmas.append(lemma)
            if lemma.use.certificate is None:
                bench.eliminated.add((c.Not(lemma.claim),))

    def keep(self, text: str) -> None:
        self._kept.add(text)

    def fault(self, text: str, reason: str) -> None:
        self._faults[text] = reason

    def warnings(self) -> Iterator[str]:
        for lemma in (lemma for lemma in self.lemmas if lemma.text not in self._kept):
            reason = self._faults.get(lemma.text, "it fits nowhere that the proof needs it")
            yield f"the lemma `{lemma.text}` is dropped: {reason}"
        for text, line in dict(self._annotations()).items():
            if text not in self._kept:
                reason = self._faults.get(text) or _UNUSED[text.partition("(")[0]]
                yield f"`{text}`{f' on line {line}' * bool(line)} is dropped: {reason}"

    def _annotations(self) -> Iterator[tuple[str, int]]:
        for node in c.nodes(self._claim):
            texts = [variant_text(variant) for variant in getattr(node, "variants", ())]
            texts += [value_text(values)] if (values := getattr(node, "values", ())) else []
            texts += [assertion_text(node)] if isinstance(node, c.Test) and node.hints else []
            yield from ((text, getattr(node, "line", 0)) for text in texts)

    def evidence(self, rules: tuple[Rule, ...]) -> Evidence:
        """The rules, with the proofs of the lemmas that they recall."""
        recalled = {rule.lemma for rule in rules if isinstance(rule, Recall)}
        needed = (own for x in self.lemmas if x.claim in recalled for own in x.certificates)
        first: dict[c.Formula, Certificate] = {}
        for own in needed:
            first.setdefault(own.claim, own)
        return Supported(tuple(first.values()), rules) if first else Derivation(rules)

    def lemma_for(self, claim: c.Formula) -> Lemma | None:
        """One that is the claim itself."""
        bare = without_steps(claim) if self.lemmas else claim
        return next((lemma for lemma in self.lemmas if lemma.claim == bare), None)


def _fault_of(use: Use, bench: Workbench) -> str | None:
    if use.verdict != "proved":
        return f"it is {use.verdict}, and only a proved lemma is used"
    if use.certificate is None and bench.options.certified:
        return "it rests on Z3's word, and has no certificate"
    for name, value in use.values:
        if name not in c.names_in(use.claim):
            return f"it has no name `{name}`"
        if name in c.bound_names(use.claim) and not isinstance(value, t.Variable):
            return f"it changes or quantifies `{name}`, which can therefore only be renamed"
    return None
