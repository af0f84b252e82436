"""The search for reachable sets on its own, with work for its only limit."""

from support import query

from dlpost.budget import Budget
from dlpost.outcome import Options, Outcome
from dlpost.prove.goals.reach.query import attempts
from dlpost.prove.workbench import Workbench


def claim_of(text):
    return query(f"check {text}").task.claim


def explored(text, work):
    """The certificate that the kernel has accepted, or None."""
    bench = Workbench(Options(), Budget())
    for news in attempts(claim_of(text), bench, lambda *_: None, []):
        if isinstance(news, Outcome):
            return bench.accepted[0]
        if bench.budget.spent > work:
            break
    return None
