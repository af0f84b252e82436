"""`dlpost run`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

from dlpost.errors import InputError
from dlpost.outcome import Options
from dlpost.render.records import as_json
from dlpost.render.text import heading, result_text
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.files import Folder
from dlpost.session.record import Record, exit_status
from dlpost.session.runner import Settings
from dlpost.ui.inputs import read_all, selected
from dlpost.ui.terminal import LiveLine, style_for


def settings_from(arguments: Namespace) -> Settings:
    options = Options(
        timeout=arguments.timeout,
        certified=arguments.certified,
        hints=not arguments.no_hints,
        trace=arguments.trace,
        keep_certificate=arguments.certificates is not None,
    )
    return Settings(options, arguments.jobs, arguments.memory)


def run(arguments: Namespace) -> int:
    dispatcher = Dispatcher(settings_from(arguments))
    script = dispatcher.script()
    script.items = selected(read_all(arguments.files, arguments.statements), arguments.entry)
    if not script.items:
        print("warning: the input has no query", file=sys.stderr)
    outputs = _Outputs(arguments)
    style, live = style_for(sys.stdout, folded=not arguments.full), LiveLine()
    verdicts: Counter[str] = Counter()
    statuses: list[int] = []
    with closing(dispatcher.run(script, live.update)) as records:
        try:
            for record in records:
                live.clear()
                written = outputs.write(record)
                if record.error:
                    print(record.error, file=sys.stderr)
                if arguments.json:
                    print(json.dumps(as_json(record) | written), flush=True)
                else:
                    gap = "\n" if statuses else ""
                    print(
                        f"{gap}{heading(record, style)}\n{result_text(record, style)}", flush=True
                    )
                verdicts[record.outcome.verdict] += 1
                statuses.append(record.status)
        finally:
            live.clear()
    if len(statuses) > 1 and not arguments.json:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        failed = f"; {statuses.count(1)} not as expected" if 1 in statuses else ""
        colour = "red" if failed else "yellow" if any(statuses) else "green"
        print("\n" + style.paint(f"{len(statuses)} queries: {counts}{failed}", colour))
    return exit_status([*statuses, outputs.status])


class _Outputs:
    """The certificates and pictures that a run writes. A failure to write loses no result."""

    def __init__(self, arguments: Namespace) -> None:
        if arguments.plot is not None:
            from dlpost.render.plot import require_matplotlib

            require_matplotlib()
        self._certificates = (
            None if arguments.certificates is None else Folder(Path(arguments.certificates))
        )
        self._plots = None if arguments.plot is None else Folder(Path(arguments.plot))
        self._format = arguments.plot_format
        self.status = 0

    def write(self, record: Record) -> dict[str, str]:
        written = {}
        try:
            if self._certificates and (text := record.outcome.certificate):
                written["certificate"] = str(self._certificates.write(record.item, ".json", text))
            if self._plots:
                from dlpost.render.plot import NothingToPlot, as_bytes, picture

                with suppress(NothingToPlot):
                    content = as_bytes(picture(record), self._format)
                    written["plot"] = str(
                        self._plots.write(record.item, f".{self._format}", content)
                    )
        except InputError as error:
            print(error, file=sys.stderr)
            self.status = 2
        return written
