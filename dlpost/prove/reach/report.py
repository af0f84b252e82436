"""What a flowpipe rests on, and a flowpipe in words."""

from __future__ import annotations

from flint import fmpq

from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.logic.formula import Fact
from dlpost.real.identities import cited


def facts_behind(pipe: Pipe) -> set[Fact]:
    return {*cited(pipe.initial), *(cited(pipe.limited) if pipe.limited else ()), *pipe.domain}


def pipe_text(pipe: Pipe) -> str:
    tracks = [track for track in pipe.tracks if track is not None]
    end = max((sum((s.duration for s in t.strides), fmpq(0)) for t in tracks), default=0)
    steps = sum(len(track.strides) for track in tracks)
    size = f"{steps} Taylor model step{'s' * (steps != 1)}"
    size += f", from {len(tracks)} parts of the start" if len(tracks) > 1 else ""
    if pipe.arrival is None:
        return f"runs are safe until they leave the domain, by time {float(end):.3g} ({size})"
    return f"runs are safe up to time {float(end):.4g} ({size}); from there:"
