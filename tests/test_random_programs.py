"""Verdicts on random programs, against an interpreter that shares nothing with dlpost."""

from contextlib import suppress
from random import Random

import random_programs as independent
from support import read

from dlpost.budget import Budget
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.prove.falsify.paths import refutations
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.workbench import Workbench
from dlpost.render.records import as_json
from dlpost.session.record import Record


def ends(ranges, program, random, count):
    for _ in range(count):
        start = {x: random.choice([*own, random.uniform(*own)]) for x, own in ranges.items()}
        with suppress(independent.Blocked):
            yield independent.run(program, start, independent.Dice(random))


def replay(claim, counterexample):
    ranges, program, post = claim
    start = {x: independent.number(value) for x, value in counterexample["initial"].items()}
    assert all(low <= start[name] <= high for name, (low, high) in ranges.items())
    end = independent.run(program, start, script := independent.Script(counterexample["path"]))
    assert not script.steps
    assert independent.holds(independent.negated(post), end, independent.SLACK)


def verdict_on(seed):
    ranges, program, post = claim = independent.claim(random := Random(seed))
    [item] = read(independent.text(claim))
    query, bench = item.read()[0], Workbench(Options(certified=True), Budget())
    violation = independent.negated(post)
    is_violated = any(
        independent.holds(violation, end, -independent.SLACK)
        for end in ends(ranges, program, random, 25)
    )
    prover = Prover(query.task.claim, (), bench)
    if plan := prover.attempt(prover.efforts[0]):
        bench.certify("proved", query.task.claim, prover.derivation(plan))
        assert not is_violated, item.text
    if outcome := next(refutations(query.task.claim, bench), None):
        assert not plan, item.text
        replay(claim, as_json(Record(item, query, outcome))["counterexample"])
        return "refuted"
    return "proved" if plan else "missed" if is_violated else "open"


def test_no_proof_has_a_violating_run_and_every_path_replays():
    verdicts = [verdict_on(seed) for seed in range(70)]
    assert verdicts.count("proved") >= 5 and verdicts.count("refuted") >= 35
    assert "missed" not in verdicts


def test_laws_hold_at_the_end_of_random_runs():
    checked = 0
    for seed in range(14):
        random = Random(seed)
        ranges = {x: (value := random.randint(0, 2), value) for x in independent.NAMES}
        program = independent.claim(random)[1]
        pre = " & ".join(f"{x} = {value}" for x, (value, _) in ranges.items())
        [item] = read(f"post {pre} -> [{independent.text(program)}] degree 1")
        outcome = answer(query := item.read()[0], Options())
        assert outcome.verdict == "computed", item.text
        for end in ends(ranges, program, random, 10):
            for law in as_json(Record(item, query, outcome))["laws"]:
                assert independent.holds((law, "=", "0"), end, 1e-4), item.text
                checked += 1
    assert checked > 50
