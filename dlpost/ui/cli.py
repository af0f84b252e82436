"""The `dlpost` command: its arguments, and which part of the program they call for."""

from __future__ import annotations

import argparse
import atexit
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

import dlpost
from dlpost.errors import InputError

_COMMANDS = ("run", "verify", "convert")


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < float("inf"):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _count(text: str) -> int:
    if not text.isascii() or not text.isdigit() or not 0 < len(text.lstrip("0")) < 5:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 9999")
    return int(text)


def _parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        "dlpost",
        description="Prove or refute safety claims about ODEs and hybrid programs, bound their "
        "terms, and find their laws. With no arguments, start the REPL. "
        "`dlpost FILE` is short for `dlpost run FILE`.",
        epilog="Exit status: 2 bad input, 1 a result is not as expected, 3 unknown, else 0.",
    )
    parser.add_argument("--version", action="version", version=f"dlpost {dlpost.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")
    run = commands.add_parser("run", help="run .dl scripts, .kyx archives and SBML models")
    add = run.add_argument
    add("files", nargs="*", metavar="FILE", help="a .dl, .kyx or SBML file; - is standard input")
    add(
        "-e",
        dest="statements",
        action="append",
        default=[],
        metavar="STATEMENT",
        help="run this, after the files; repeatable",
    )
    add(
        "--entry",
        action="append",
        default=[],
        metavar="PATTERN",
        help="only queries whose name holds this text or matches this glob",
    )
    add("--json", action="store_true", help="print one JSON object for each query")
    add(
        "--timeout",
        type=_positive,
        default=60,
        metavar="SECONDS",
        help="for each query (default 60)",
    )
    add(
        "--memory",
        type=_positive,
        default=4000,
        metavar="MB",
        help="for each worker (default 4000)",
    )
    add("--jobs", type=_count, default=1, metavar="N", help="run N queries at a time")
    add("--certificates", metavar="DIR", help="write a .json file for each certified result")
    add("--reuse", metavar="DIR", help="keep certificates here, and check those before any search")
    add("--certified", action="store_true", help="accept no step on an SMT solver's word")
    add("--strict", action="store_true", help="fail a proof that is hollow, as of a dead loop")
    add("--no-hints", action="store_true", help="ignore `using` and @invariant")
    add("--trace", action="store_true", help="show Algorithm 1's chains, or the search's attempts")
    add("--full", action="store_true", help="do not fold long lists and polynomials")
    add("--plot", metavar="DIR", help="write a picture for each query that has a system or program")
    add("--plot-format", choices=("png", "svg"), default="png", help="default png")
    add("--report", metavar="FILE", help="write all results as one HTML page")
    verify = commands.add_parser("verify", help="recheck certificates with the kernel alone")
    verify.add_argument("files", nargs="+", metavar="CERT")
    convert = commands.add_parser(
        "convert", help="print a .kyx archive or an SBML model as .dl, or a script as .kyx"
    )
    convert.add_argument("file", metavar="FILE")
    convert.add_argument(
        "--entry", action="append", default=[], metavar="PATTERN", help="as for run"
    )
    return parser, {"run": run, "verify": verify, "convert": convert}


def _attach_statements(arguments: list[str]) -> list[str]:
    """argparse would take a statement that starts with a minus sign for an option."""
    attached: list[str] = []
    for argument in arguments:
        if attached[-1:] == ["-e"] and argument.startswith("-"):
            argument = " " + argument
        attached.append(argument)
    return attached


def _dispatch(arguments: list[str]) -> int:
    parser, commands = _parser()
    if arguments[:1] in (["-h"], ["--help"], ["--version"]):
        parser.parse_args(arguments[:1])
    explicit = bool(arguments) and arguments[0] in _COMMANDS
    command = arguments.pop(0) if explicit else "run"
    options = commands[command].parse_intermixed_args(_attach_statements(arguments))
    if command == "verify":
        from dlpost.ui.verify import verify_files

        return verify_files(options.files)
    if command == "convert":
        from dlpost.ui.convert import convert

        return convert(options.file, options.entry)
    interactive = (
        not options.files and not options.statements and bool(sys.stdin) and sys.stdin.isatty()
    )
    if interactive and explicit:
        commands["run"].error("name a file, or give a statement with -e")
    from dlpost.session.worker import POOL

    POOL.warm_up()
    from dlpost.ui.run import run, settings_from

    if interactive:
        from dlpost.ui.repl import repl

        return repl(settings_from(options))
    return run(options)


def _is_closed_pipe(error: OSError) -> bool:
    # Windows reports a write to a closed pipe as an invalid argument.
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Reading a large input makes many objects and few cycles.
    gc.set_threshold(200_000, 20, 100)
    # Nor need they be collected at the exit.
    atexit.register(gc.freeze)
    # An orderly exit, so that workers are stopped on every platform.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except OSError as error:
        # Python would complain again when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if _is_closed_pipe(error):
            return 141
        print(f"error: {error.strerror or error}", file=sys.stderr)
        return 2
    return status
