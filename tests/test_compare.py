import json
import subprocess
import sys

from support import ROOT


def compared(folder, old, new):
    for name, entries in (("old", old), ("new", new)):
        lines = (
            {"file": f"{name}/set.dl", "label": label, "verdict": verdict, "trust": trust}
            | {"ok": verdict == "proved", "seconds": seconds}
            for label, verdict, trust, seconds in entries
        )
        (folder / name).write_text("\n".join(map(json.dumps, lines)))
    command = [sys.executable, ROOT / "benchmarks/compare.py", folder / "old", folder / "new"]
    return subprocess.run(command, capture_output=True, text=True)


def test_losses_gains_and_times_are_told_apart(tmp_path):
    proved, unknown = ("proved", "certificate", 1), ("unknown", None, 9)
    old = [("a", *proved), ("b", *proved), ("c", *unknown), ("d", *proved), ("e", *proved)]
    new = [
        ("e", "refuted", "certificate", 1),
        ("d", "proved", "certificate", 3),
        ("c", *proved),
        ("b", "proved", "smt", 1),
        ("a", *unknown),
    ]
    done = compared(tmp_path, old, new)
    kinds = [line.split()[-1] for line in done.stdout.splitlines()[:5]]
    assert (done.returncode, kinds) == (1, ["CONTRADICTS", "slower", "gained", "lost", "lost"])
    assert compared(tmp_path, old, old).returncode == 0
