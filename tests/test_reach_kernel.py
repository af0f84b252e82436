"""Careless explorations are rejected. Most of them do prove a true neighbour of their claim."""

import pytest
from explorations import claim_of, explored
from flint import fmpq

from dlpost.kernel import checker, codec
from dlpost.kernel.arithmetic.evidence import Identity, Solver
from dlpost.kernel.certificate import Certificate, Conjoined, Supported
from dlpost.kernel.programs.evidence import Denial, Derivation
from dlpost.kernel.reach import evidence as e
from dlpost.kernel.reach.places import Flow, Goal
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import Atom
from dlpost.logic.poly import read, ring_of
from dlpost.logic.symbols import Symbol, Table
from dlpost.prove.goals.reach.model import Model
from dlpost.verification import verify

ONE, HUGE = fmpq(1), 10**30


class Hand:
    """Writes evidence for a claim. An atom is the text of a polynomial that is not negative."""

    def __init__(self, text, tracked=None):
        self.claim = claim_of(text)
        self.model = Model(self.claim, tracked)
        self.space = self.model.space

    def poly(self, text):
        return read(text, self.space.table.ring)

    def atoms(self, *texts):
        return tuple(Atom(self.poly(text), ">=") for text in texts)

    def entry(self, kind, *frame, limits=(), units=(), generators=()):
        """At the last place of this kind."""
        places = self.model.places
        place = next(n for n, own in enumerate(places) if isinstance(own, kind))
        sides = tuple((self.poly(text), fmpq(low), fmpq(high)) for text, low, high in frame)
        return e.Entry(place, self.atoms(*limits), sides, tuple(map(fmpq, units)), generators)

    def certificate(self, *moves, entries=()):
        evidence = e.Exploration(self.space.table, self.space.names, 64, tuple(entries), moves)
        return Certificate(self.claim, evidence)

    def proves(self, *moves, entries=()):
        assert verify(codec.dumps(self.certificate(*moves, entries=entries))).verdict == "proved"

    def fails(self, complaint, *moves, entries=()):
        with pytest.raises(Rejected, match=complaint):
            verify(codec.dumps(self.certificate(*moves, entries=entries)))


def whole(duration, level=0, **others):
    """A leg of equal steps that goes through its end."""
    return e.Leg(fmpq(duration), (level,) * 2**level, **{"apart": False, "through": True} | others)


# A claim, what makes it false, and what makes it true. The first ones are those of the manual.
NEIGHBOURS = [
    ("x = 0 -> [{x := #}*] x <= 5", "x + 1", "x/2 + 1"),
    ("x = 0 -> [{{x' = 1 & x <= 1}; x := x + 1}*] x <= #", "1.5", "2.5"),
    ("x = 0 -> [{{x' = 1 & x <= 1} ++ {x' = # & x >= 1}}*] x <= 1", "1", "0"),
    ("x = 1 & v = 0 & t = 0 -> [{x' = v, v' = -x, t' = 1 & t <= 6.25}] x >= #", "0", "-1.1"),
    (
        "x = 0 & v = 0 & t = 0 -> [{x' = v, v' = d - x, t' = 1, d in [-1, 1] & t <= 6.25}] x <= #",
        "3",
        "4.2",
    ),
    ("x = 1 & t = 0 -> [{x' = x^2, t' = 1 & t <= #}] x <= 8", "0.9", "0.5"),
    ("x = 0 -> [{x' = 1#}] x <= 1", "", " & x <= 1"),
    ("x = 0 & y = # & t = 0 -> [{x' = y, t' = 1 & t <= 1}] x <= 0.5", "1", "0.25"),
    ("x = 0 & t = 0 -> [{x' = 1, t' = 1 & t <= 1}] #", "x > 0", "x >= 0"),
    ("# <= x <= 1 -> [{y := 1/x}*] x <= 1", "-1", "0.5"),
    ("x = 0 & t = 0 -> [{x' = 1, t' = 1 & t # 1}] x < 1", "<=", "<"),
    ("0 <= x <= 1 -> [x := x + 1][x := x + 1] x # old(x) + 1.5", ">=", "<="),
    ("0 <= x <= 1 -> [y := x; x := #] x - y <= 1", "*", "x + 0.5"),
    ("x = 0 & d = 0 & t = 0 -> [{x' = d, t' = 1, d in [0, #] & t <= 1}] d <= 0.5", "1", "0.5"),
    ("x = 0 & k = 0 -> [{{x' = d - x, d in [0, k]}; k := #}*] x <= 0.5", "1", "0.25"),
    ("0 <= x <= 1 -> (1/x > 2 -> [{x := x}*] x # 0)", ">", ">="),
    ("x = 1 -> [{x' = -1 & sqrt(x) >= 0#}] x <= 1", "", " & x >= 0.5"),
]


@pytest.mark.parametrize(("text", "false", "true"), NEIGHBOURS)
def test_a_false_claim_has_no_exploration(text, false, true):
    assert explored(text.replace("#", false), 0.1) is None
    evidence = explored(text.replace("#", true), 5).evidence
    with pytest.raises(Rejected):
        checker.check(Certificate(claim_of(text.replace("#", false)), evidence))


def test_entries_do_not_rest_on_themselves_or_on_each_other():
    hand = Hand("x = 0 -> [{x := x + 1}*] x <= 5")
    entry = e.Entry(2, (), ((hand.poly("x"), fmpq(0), fmpq(5)),))
    hand.fails("rest on itself", e.Land(0), e.Land(0), entries=[entry])
    hand.fails("rest on itself", e.Land(0), e.Land(1), e.Land(0), entries=[entry] * 2)
    for move in (e.Divide(hand.poly("x - 9")), e.Tighten(hand.poly("x"), ())):
        hand.fails("rest on itself", e.Land(0), move, e.Land(0), entries=[entry])
    for number in (-1, -2, 1, HUGE):
        hand.fails("rest on itself", e.Land(number), entries=[entry])
    hand.fails("not in its entry", e.Land(0), entries=[hand.entry(Goal, ("x", 0, 5))])
    hand.fails("not shown to be safe", e.Land(0), entries=[entry])


def test_a_flow_of_no_time_does_not_refresh_an_entry():
    hand = Hand("x = 0 -> [{x' = 1}] x <= 1")
    entries = [hand.entry(Flow, ("x", 0, 1))]
    for leg, complaint in [
        (e.Leg(fmpq(0), (0,)), "forward in time"),
        (e.Leg(-ONE, (0,)), "forward in time"),
        (e.Leg(ONE, ()), "outlast"),
        (e.Leg(ONE, (-1,)), "out of range"),
        (e.Leg(ONE, (HUGE,)), "out of range"),
        (e.Leg(ONE, (0,), HUGE), "forward in time"),
        (e.Leg(ONE, (2, 1)), "does not fit its leg"),
        (e.Leg(ONE, (0, 0)), "does not fit its leg"),
        (whole(1), "outlast"),
    ]:
        hand.fails(complaint, e.Land(0), leg, e.Land(0), entries=entries)


@pytest.mark.parametrize(
    ("system", "ends"),
    [
        ("x' = 1 & x <= 0", True),
        ("x' = k + 1 & x <= 0", True),
        ("x' = k & x <= 0", False),
        ("x' = -1 & x <= 0", False),
        ("x' = 1 & x <= 1", False),
        ("x' = d, d in [0, 1] & x <= 0", False),
        ("x' = 1 & (x <= 0 | k >= 0)", False),
        ("x' = 1, y' = 1 & x <= y", False),
    ],
)
def test_runs_end_at_once_only_on_a_wall_that_they_cross(system, ends):
    hand = Hand(f"x = 0 & y = 0 & t = 0 & 0 <= k <= 1 -> [{{t' = 1, {system}}}] t <= 0")
    hand.proves(e.Leg(ONE, ())) if ends else hand.fails("outlast", e.Leg(ONE, ()))


@pytest.mark.parametrize(
    ("system", "false", "true"),
    [
        ("x' = v, v' = -x - 1, t' = 1 & t <= 6.25", "x >= -1.99", "x >= -2.01"),
        ("x' = v, v' = d - x, t' = 1, d in [-1, 1] & t <= 6.25", "x <= 3.99", "x <= 4.1"),
    ],
)
def test_no_length_of_step_hides_a_peak(system, false, true):
    start = f"x = 0 & v = 0 & t = 0 -> [{{{system}}}] "
    Hand(start + true).proves(whole("25/4", 6))
    for level, depth in [(0, 0), (0, 9), (1, 5), (2, 2), (3, 0), (6, 0)]:
        Hand(start + false).fails("not shown to be safe", whole("25/4", level, depth=depth))


def test_a_model_holds_only_in_its_region():
    hand = Hand("x = 1 & t = 0 -> [{x' = x^2, t' = 1 & t <= 0.9}] x <= 8")
    for region, complaint in [
        (("x", "2 - x"), "may leave its region"),
        (("x - 1", "2 - x"), "starts outside"),
        (("x", "4 - x^2"), "starts outside"),
        (("x - 3", "2 - x"), "starts outside"),
        (("x",), "not shown to be bounded"),
    ]:
        hand.fails(complaint, whole("9/10", 3, region=hand.atoms(*region)))
    hand = Hand("x = 0 & d = 0 & t = 0 -> [{x' = d^2, t' = 1, d in [0, 1] & t <= 1}] x <= 0.5")
    for region in (("1/2 - d",), ("2 - d",)):
        hand.fails("starts outside", whole(1, region=hand.atoms(*region)))


def test_what_is_not_tracked_is_not_known():
    text = "x = 0 & y = 1 & t = 0 -> [{x' = y, t' = 1 & t <= 1}] x <= 0.5"
    Hand(text, "xt").fails("not shown to be bounded", whole(1))
    Hand(text.replace("y = 1", "y >= 1")).fails("not shown to be bounded", whole(1))
    Hand(text, "yt").fails("not shown to be safe", whole(1))
    Hand("-1 <= x <= 1 -> [{y := 1/x}*] x <= 1", "x").fails("may have no value")
    Hand("x = 0 & y = 0 -> [y := 1; ?y = 1; x := 1] x = 0", "x").fails("be safe", e.Store())
    Hand("x = 0 & y = 0 -> [y := 1; x := y] x = 0", "x").fails("be safe", e.Store())
    hand = Hand("y = 0 -> [y := 1] y = 0", "")
    entry = hand.entry(Goal, limits=("y", "-y"))
    hand.fails("not tracked", e.Land(0), entries=[entry])
    hand.fails("not tracked", e.Tighten(hand.poly("y"), ()))


def test_a_system_that_follows_itself_starts_with_any_input():
    text = "x = -1 -> [{x' = 1, y' = sqrt(d - x), d in [0, 1] & x <= 0.5}] x <= 1"
    Hand(text, "xd").proves(whole("3/2"))
    looped = text.replace("[{", "[{{").replace("}]", "}}*]")
    Hand(looped, "xd").fails("may have no value", whole("3/2"))
    Hand(looped.replace("[0, 1]", "[0.5, 1]").replace("d - x", "d"), "xd").proves(whole("3/2"))


def test_multipliers_are_not_negative():
    hand = Hand("0 <= x <= 1 & 0 <= y <= 1 & x + y <= 1 -> [?true] x + 2*y <= 2.5")
    hand.proves(e.Tighten(hand.poly("x + 2*y"), ((hand.poly("x + y"), ONE),)))
    hand = Hand("0 <= x <= 1 -> [?true] x <= 0.5")
    hand.fails("multiplier", e.Tighten(hand.poly("x"), ((hand.poly("-x"), -ONE),)))
    entries, cited = [hand.entry(Goal, ("x", 0, "1/2"))], (hand.poly("-x"),)
    for tilt, complaint in [
        ((0, 0, -ONE), "multiplier"),
        ((0, 0, ONE), "not in its entry"),
        ((-2, 0, ONE), "negative"),
        ((0, -1, ONE), "negative"),
        ((HUGE, 0, ONE), "ill-formed"),
        ((0, HUGE, ONE), "ill-formed"),
    ]:
        hand.fails(complaint, e.Land(0, cited, (tilt,)), entries=entries)


def test_no_generator_is_shared_out_twice():
    hand = Hand("-2 <= x <= 2 -> [?true] x^2 <= 1.5")
    entries = [hand.entry(Goal, ("x", "-1/8", "1/8"), units=[1], generators=((1,),))]
    for shares, complaint in [
        (((1, 0, fmpq(2)),), "not in its entry"),
        (((1, 0, ONE),) * 2, "not in its entry"),
        (((1, 0, fmpq(3)), (1, 0, -ONE)), "not in its entry"),
        (((1, 0, ONE), (1, -1, ONE)), "of nothing"),
        (((-1, 0, ONE),), "of nothing"),
    ]:
        hand.fails(complaint, e.Land(0, shares=shares), entries=entries)
    # The shape has zero for a variable of which it says nothing.
    Hand("x >= 0 -> [?true] x^2 <= 1.5").fails("not in its entry", e.Land(0), entries=entries)


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        ([("x + y", 0, 0)], "does not fit"),
        ([("x", 0, 1), ("x", 0, 1)], "does not fit"),
        ([("x^2", 0, 1)], "does not fit"),
        ([("x + y", 0, 0), ("2*x + 2*y", 0, 0)], "inverse"),
        ([("x + y", 0, 0), ("0", 0, 0)], "inverse"),
        ([("x", 1, -1)], "not in its entry"),
    ],
)
def test_a_frame_is_a_parallelotope(frame, complaint):
    hand = Hand("x + y = 0 -> [?true] x <= 0")
    hand.fails(complaint, e.Land(0), entries=[hand.entry(Goal, *frame)])


def test_an_entry_has_a_place():
    hand = Hand("x = 0 -> [?true] x <= 0")
    hand.proves()
    hand.fails("no set to work on", e.Store())
    for place in (-1, 3, HUGE):
        hand.fails("no place", entries=[e.Entry(place, (), ())])


def test_parts_cover_their_set():
    hand = Hand("0 <= x <= 1 -> [?true] (x < 0.5 | x > 0.5)")
    hand.fails("not shown to be safe", e.Divide(hand.poly("x - 1/2")))
    hand.fails("not shown to be safe", e.Halve(1, ("x",)))
    for row in (0, -1, 2, HUGE):
        hand.fails("no such generator", e.Halve(row, ("x",)))
    hand.fails("ill-formed", e.Branch())
    hand.fails("does not fit its place", e.Store())
    Hand("(x <= 0 | x >= 1) -> [?true] (x <= 0.25 | x >= 0.75)").proves(e.Branch())
    stale = Hand("(x <= 0 | x >= 1) -> [x := x/2] (x <= 0.25 | x >= 0.75)")
    stale.fails("ill-formed", e.Store(), e.Branch())


def test_no_gains_lose_a_state():
    hand = Hand("0 <= x <= 1 -> [y := 2*x] y <= 1.99")
    for form in ("x", "y", "x + y", "0"):
        for gains in [(1, 0), (0, 1), (1, 2), (-1, -2), (0, HUGE)]:
            narrow = e.Narrow(hand.poly(form), tuple(map(fmpq, gains)))
            hand.fails("not shown to be safe", e.Store(), narrow)
    hand.fails("no shape", e.Narrow(hand.poly("x"), (ONE, ONE)))
    hand.fails("no shape", e.Store(), e.Narrow(hand.poly("x^2"), (ONE, ONE)))
    hand.fails("ill-formed", e.Store(), e.Narrow(hand.poly("x"), (ONE,)))


def test_a_deduction_has_known_facts_and_a_proof():
    hand = Hand("0 <= x <= 1 -> [?true] x <= 0.5")
    [goal] = hand.atoms("1/2 - x")
    proof = Identity((goal.negated(),), (), ())
    hand.fails("not known", e.Deduce(goal, (goal,), proof))
    hand.fails("does not hold", e.Deduce(goal, (), proof))
    hand.fails("solver's word", e.Deduce(goal, (), Solver((goal.negated(),))))


@pytest.mark.parametrize(
    "text",
    [
        "x = 1 & t = 0 -> [{x' = x, t' = 1 & t <= 1e300}] x <= 1e300",
        "x = 1 & t = 0 -> [{x' = 1e300*v, v' = -1e300*x, t' = 1 & t <= 1e300}] x >= 0",
        "x = 1 & t = 0 -> [{x' = exp(exp(exp(exp(k)))), t' = 1 & t <= 1e300 & k = 9}] x <= 1",
    ],
)
def test_balls_that_overflow_show_nothing(text):
    Hand(text).fails("not shown to be", whole(10**300))


def test_a_symbol_means_what_its_table_says():
    claim = claim_of("x = 1 -> [x := sin(x)] x <= 0.6")
    ring = ring_of(["x", "$1", "$2"])
    x, first, _ = ring.gens()
    for kinds, tracked, complaint in [
        ((("cos", x), ("cos", first)), ("x",), "no symbol is listed"),
        ((("sin", x), ("cos", x)), ("x",), "not shown to be safe"),
        ((("sin", x), ("sin", x)), ("x",), "not shown to be safe"),
        ((("sin", x), ("cos", x)), ("x", "$1"), "not tracked"),
        ((("sin", x), ("cos", x)), ("x", "x"), "not tracked"),
    ]:
        derived = (Symbol(f"${n}", kind, (p,)) for n, (kind, p) in enumerate(kinds, 1))
        evidence = e.Exploration(Table((Symbol("x"), *derived)), tracked, 64, (), (e.Store(),))
        with pytest.raises(Rejected, match=complaint):
            checker.check(Certificate(claim, evidence))


@pytest.mark.parametrize(
    "text",
    [
        "<{?false}> true",
        "![?false] false",
        "([?false] false) -> false",
        "[?[?false] false] false",
        "exists x (x != x)",
    ],
)
def test_only_claims_about_all_runs_are_explored(text):
    evidence = e.Exploration(Table((Symbol("x"),)), (), 64, (), ())
    with pytest.raises(Rejected, match="plain"):
        checker.check(Certificate(claim_of(text), evidence))


def test_ways_that_meet_again_are_followed_once():
    Hand("x = 0 -> [" + "{y := 1 ++ y := 2}; " * 60 + "?true] x = 0", "x").proves()


def test_short_certificates_do_not_ask_for_endless_work(monkeypatch):
    monkeypatch.setattr("dlpost.kernel.reach.rule._MOST_WAYS", 500)
    choices = "".join(f"{{?x{n} >= 0 ++ ?x{n} <= 0}}; " for n in range(40))
    Hand(f"[{choices}?true] true").fails("too many ways")
    # Each hull of a step has twice the generators of its start.
    monkeypatch.setattr("dlpost.kernel.reach.zonotopes._MOST_ROWS", 500)
    hand = Hand("0 <= x <= 1 -> [" + "{x' = -x}; " * 60 + "?true] true")
    hand.fails("too many generators", *[e.Leg(ONE, (0,), apart=False)] * 60)
    # Each symbol reads the two before it.
    ring = ring_of(["x", *(f"${n}" for n in range(1, 80))])
    own = ring.gens()
    derived = (Symbol(f"${n}", "sin", (own[n - 1] + own[max(n - 2, 0)],)) for n in range(1, 80))
    table = Table((Symbol("x"), *derived))
    evidence = e.Exploration(table, ("x",), 64, (), (e.Divide(own[-1]),))
    with pytest.raises(Rejected, match="not shown to be safe"):
        checker.check(Certificate(claim_of("x >= 0"), evidence))


def test_conjoined_parts_cover_the_claim_under_its_own_premises_and_boxes():
    low, high = (
        Hand(f"0 <= x <= 1 -> [x := x + 1] {post}").certificate(e.Store())
        for post in ("x >= 1", "x <= 2")
    )
    both = "0 <= x <= 1 -> [x := x + 1] (x >= 1 & x <= 2)"
    checker.check(Certificate(claim_of(both), Conjoined((low, high))))
    for text, parts in [
        (both, (low, low)),
        (both, ()),
        ("true & true", ()),
        (both.replace("x <= 1 ->", "x <= 2 ->"), (low, high)),
        (both.replace("x + 1", "x + 2"), (low, high)),
        (both.replace("[x := x + 1]", "<{x := x + 1}>"), (low, high)),
        ("(0 <= x <= 1 -> [x := x + 1] x >= 1) & x <= 2", (low, high)),
    ]:
        with pytest.raises(Rejected, match="a conjunct has no proof"):
            checker.check(Certificate(claim_of(text), Conjoined(parts)))
    false = claim_of("false")
    for evidence in (Denial((), ()), Derivation(()), Supported((), ()), Conjoined(())):
        with pytest.raises(Rejected):
            checker.check(Certificate(false, Conjoined((Certificate(false, evidence),))))
