"""The kernel's verdicts do not depend on python-flint's process-wide settings."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pytest
from flint import arb_poly, ctx, fmpq
from support import ROOT

import dlpost
from dlpost.kernel.arithmetic import estimates
from dlpost.kernel.arithmetic.evidence import Estimate
from dlpost.kernel.flows import elementary
from dlpost.kernel.rejection import Rejected

FORGED = sorted((ROOT / "tests/forgeries").glob("*.json"))
HONEST = [ROOT / f"tests/certificates/v2-{name}.json" for name in ("estimate", "flowpipe", "path")]


@pytest.fixture(autouse=True)
def settings_are_put_back():
    before = ctx.prec, ctx.cap, sys.getswitchinterval()
    yield
    ctx.prec, ctx.cap, _ = before
    sys.setswitchinterval(before[2])


def is_accepted(path):
    with suppress(Rejected):
        return bool(dlpost.verify(path))
    return False


@pytest.mark.parametrize(("prec", "cap"), [(2, 1), (53, 2), (500, 3), (10, 300)])
def test_the_settings_of_the_caller_are_ignored_and_kept(prec, cap):
    ctx.prec, ctx.cap = prec, cap
    assert all(map(is_accepted, HONEST)) and not any(map(is_accepted, FORGED))
    assert (ctx.prec, ctx.cap) == (prec, cap)


def test_threads_may_verify_at_once():
    before, paths = (ctx.prec, ctx.cap), (FORGED + HONEST) * 4
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(is_accepted, paths)) == [path in HONEST for path in paths]
    assert (ctx.prec, ctx.cap) == before


def disturbed(compute):
    """Its results if, as from another thread, the cap is 2 during one line, for each line."""
    for turn in count():
        lines, saved = count(), []

        def trace(frame, event, _, turn=turn, lines=lines, saved=saved):
            if event == "line" and frame.f_code.co_name != "setting":
                if saved:
                    ctx.cap = saved.pop()
                if next(lines) == turn:
                    saved.append(ctx.cap)
                    ctx.cap = 2
            return trace if frame.f_globals in (vars(elementary), vars(estimates)) else None

        before, result = sys.gettrace(), None
        sys.settrace(trace)
        try:
            result = compute()
        except Rejected:
            pass
        finally:
            sys.settrace(before)
        if next(lines) <= turn:
            return
        yield result


@pytest.mark.parametrize("kind", ["inverse", "root", "power", "log", "tanh", "atan", "sin", "exp"])
def test_a_series_that_was_cut_short_is_rejected(kind):
    arguments = [arb_poly([2, 1, 1]), arb_poly([3])][: 2 if kind in ("root", "power") else 1]
    right = elementary.series_of(kind, arguments, 6)
    results = list(disturbed(lambda: elementary.series_of(kind, arguments, 6)))
    assert any(series is None for series in results)
    assert all(s is None or all(s[k].overlaps(right[k]) for k in range(6)) for s in results)


def test_an_estimate_that_was_cut_short_is_rejected():
    positive = Estimate("", False, (fmpq(0),), fmpq(-4), fmpq(4), 1)
    assert set(disturbed(lambda: estimates.estimate_holds("cos", positive))) == {False, None}
