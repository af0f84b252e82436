"""What a flowpipe rests on."""

from __future__ import annotations

from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.logic.formula import Fact
from dlpost.real.identities import cited


def facts_behind(pipe: Pipe) -> set[Fact]:
    return {*cited(pipe.initial), *(cited(pipe.limited) if pipe.limited else ()), *pipe.domain}
