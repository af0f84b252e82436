"""`dlpost run`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import Counter
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from dlpost import __version__
from dlpost.atomic import write_atomically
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

if TYPE_CHECKING:
    from dlpost.render.report import Report


def settings_from(arguments: Namespace) -> Settings:
    options = Options(
        timeout=arguments.timeout,
        certified=arguments.certified,
        hints=not arguments.no_hints,
        trace=arguments.trace,
        keep_certificate=arguments.certificates is not None or arguments.report is not None,
        strict=arguments.strict,
        reuse=None if arguments.reuse is None else str(Path(arguments.reuse).absolute()),
    )
    return Settings(options, arguments.jobs, arguments.memory)


def run(arguments: Namespace) -> int:
    dispatcher = Dispatcher(settings_from(arguments))
    script = dispatcher.script()
    items = read_all(arguments.files, arguments.statements)
    asked = selected(items, arguments.entry, suggested=False)
    script.items = selected(items, arguments.entry)
    # An entry that only a tactic brings along is a hint, so it has no result and cannot fail.
    silent = set(script.items).difference(asked)
    if not script.items:
        print("warning: the input has no query", file=sys.stderr)
    outputs = _Outputs(arguments)
    style, live = style_for(sys.stdout, folded=not arguments.full), LiveLine()
    verdicts: Counter[str] = Counter()
    statuses: list[int] = []
    with closing(dispatcher.run(script, live.update)) as records:
        try:
            for record in (record for record in records if record.item not in silent):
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
            outputs.close()
    if len(statuses) > 1 and not arguments.json:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        failed = f"; {statuses.count(1)} not as expected" if 1 in statuses else ""
        colour = "red" if failed else "yellow" if any(statuses) else "green"
        print("\n" + style.paint(f"{len(statuses)} queries: {counts}{failed}", colour))
    return exit_status([*statuses, outputs.status])


class _Outputs:
    """The certificates, pictures and report of a run. A failure to write loses no result."""

    def __init__(self, arguments: Namespace) -> None:
        if arguments.plot is not None:
            from dlpost.render.plot import require_matplotlib

            require_matplotlib()
        self._certificates = (
            None if arguments.certificates is None else Folder(Path(arguments.certificates))
        )
        self._plots = None if arguments.plot is None else Folder(Path(arguments.plot))
        self._format = arguments.plot_format
        self._report: Report | None = None
        self._report_path = Path(arguments.report or "")
        self._draws = self._plots is not None
        if arguments.report is not None:
            self._open_report(arguments.files)
        self.status = 0

    def _open_report(self, files: list[str]) -> None:
        from dlpost.render.report import Report

        if any(Path(file).resolve() == self._report_path.resolve() for file in files):
            raise InputError("the report would overwrite an input", file=str(self._report_path))
        if self._report_path.suffix.lower() not in (".html", ".htm"):
            raise InputError("a report is saved as .html", "write `--report report.html`")
        self._report = Report(", ".join(Path(f).name for f in files) or "Results", __version__)
        # A path that cannot be written is found before anything runs.
        write_atomically(self._report_path, self._report.html())
        self._draws = find_spec("matplotlib") is not None
        if not self._draws:
            print("warning: without Matplotlib, the report has no pictures", file=sys.stderr)

    def close(self) -> None:
        if self._report:
            write_atomically(self._report_path, self._report.html())

    def write(self, record: Record) -> dict[str, str]:
        written, png = {}, None
        try:
            if self._certificates and (text := record.outcome.certificate):
                written["certificate"] = str(self._certificates.write(record.item, ".json", text))
            if self._draws:
                from dlpost.render.plot import as_bytes, picture
                from dlpost.render.subject import NothingToPlot

                with suppress(NothingToPlot):
                    figure = picture(record)
                    png = as_bytes(figure, "png") if self._report else None
                    if self._plots:
                        content = as_bytes(figure, self._format)
                        path = self._plots.write(record.item, f".{self._format}", content)
                        written["plot"] = str(path)
        except InputError as error:
            print(error, file=sys.stderr)
            self.status = 2
        if self._report:
            self._report.add(record, png)
        return written
