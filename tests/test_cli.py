import json
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import ROOT, SLOW, dlpost, multiplied_out, query, records

RUNNING = ROOT / "examples/running.dl"
TRUE, FALSE, BEYOND = (
    "x = 0 -> [{x' = x}] x = 0",
    "x = 0 -> [{x' = 1}] x = 0",
    "pre [{x' = 1}] x > 0",
)


def statements(*texts):
    return [part for text in texts for part in ("-e", text)]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (statements(TRUE, f"{FALSE} expect refuted", "-x^2 <= 0"), 0),
        (statements(BEYOND, TRUE), 3),
        (statements(BEYOND, FALSE), 1),
        (statements("lie [{x' = 1}] x expect 2"), 1),
        (statements(FALSE, "2x = 1"), 2),
        (["--timeout", "nan", RUNNING], 2),
        (["--jobs", "0", RUNNING], 2),
        (["missing.dl"], 2),
        ([RUNNING, "--entry", "nothing"], 2),
    ],
)
def test_exit_status(arguments, status):
    done = dlpost("run", *arguments)
    assert done.returncode == status
    assert status != 2 or (done.stdout == "" and done.stderr)


def test_json_records():
    line, laws, weakest, _, refuted, _ = found = records(dlpost(RUNNING, "--json"))
    for record in found:
        assert record.keys() >= {
            "kind",
            "label",
            "file",
            "line",
            "verdict",
            "ok",
            "seconds",
            "warnings",
            "trust",
        }
    assert (line["kind"], line["label"], line["line"], line["ideal"]) == (
        "check",
        "line",
        6,
        ["x - y"],
    )
    assert (laws["dimension"], len(laws["laws"]), laws["complete"]) == (3, 3, True)
    assert (weakest["kind"], weakest["verdict"], weakest["trust"]) == (
        "pre",
        "computed",
        "certificate",
    )
    assert (
        refuted["counterexample"]["initial"]["x"] == "0"
        and refuted["counterexample"]["when"] == "immediately"
    )


def test_piped_input_is_a_script_and_jobs_keep_the_order():
    script = "".join(f"let W := pre [{{x' = 0}}] x = {i}\ncheck W -> x = {i}\n" for i in range(40))
    done = dlpost("--json", "--jobs", "3", stdin=script)
    assert [record["line"] for record in records(done)] == list(
        range(1, 81)
    ) and done.returncode == 0


def test_certificates_stay_in_their_folder_and_verify(tmp_path):
    labelled = [f'check "{label}" {TRUE}' for label in ("../../evil", "/etc/x", "same", "same")]
    assert (
        dlpost("run", *statements(*labelled), "--certificates", "out", cwd=tmp_path).returncode == 0
    )
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert len(files) == 4 and {path.parent.name for path in files} == {"out"}
    done = dlpost("verify", *files)
    assert done.returncode == 0 and done.stdout.count(f"proved: {TRUE}") == 4
    files[0].write_text(files[0].read_text().replace('[["x", "x"]]', '[["x", "1"]]'))
    done = dlpost("verify", *files)
    assert done.returncode == 1 and done.stdout.count("REJECTED") == 1
    assert dlpost("verify", tmp_path / "missing.json").returncode == 2


def test_a_time_limit_holds_inside_flint_and_the_next_query_runs():
    slow_set = SLOW.replace("lie", "pre").replace("order 200", "= 0")
    script = f"{SLOW}\nlet W := {slow_set}\nW -> true\n{TRUE}"
    slow, _, dependent, following = records(dlpost("--json", "--timeout", "0.5", stdin=script))
    assert slow["verdict"] == "unknown" and "time limit" in slow["reason"]
    assert dependent["verdict"] == "unknown" and "`W`" in dependent["reason"]
    assert following["verdict"] == "proved"


def test_a_memory_limit_makes_the_query_unknown():
    slow, following = records(dlpost("--json", "--memory", "50", *statements(SLOW, TRUE)))
    assert "memory limit" in slow["reason"] and following["ok"]


def busy_worker(process):
    for _ in range(600):
        for child in psutil.Process(process.pid).children():
            if child.cpu_times().user > 0.8:
                return child
        time.sleep(0.05)
    raise AssertionError("no worker started")


def start(*arguments):
    command = [sys.executable, "-m", "dlpost", *arguments]
    # A shell's background job ignores Ctrl-C, and would hand that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_worker_that_dies_makes_the_query_unknown():
    with start("--json", *statements(SLOW, TRUE)) as process:
        busy_worker(process).kill()
        slow, following = map(json.loads, process.stdout)
    assert "died" in slow["reason"] and following["ok"] and process.returncode == 3


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a killed parent's worker ends later")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_dlpost(number):
    with start(*statements(SLOW)) as process:
        worker = busy_worker(process)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    for _ in range(200):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    raise AssertionError("the worker is still running")


def test_a_closed_pipe_is_quiet():
    with start(*statements(*[TRUE] * 600)) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == ""


def test_output_is_plain_ascii_where_it_must_be_and_labels_stay_text():
    done = dlpost(*statements(f'check "\x1b[2Jé" {TRUE}'), PYTHONIOENCODING="ascii")
    assert done.stdout.isascii() and "\x1b" not in done.stdout and "J = <g1>" in done.stdout


def test_wrapped_polynomials_can_be_pasted_back():
    statement = "lie [{x' = 1}] (x - y + 1)^7"
    lines = dlpost(*statements(statement), COLUMNS="50").stdout.splitlines()
    assert max(map(len, lines)) <= 50 and len(lines) > 6
    pasted = "\n".join(lines[2:-1]).replace("derivative", "")
    assert multiplied_out(query(f"lie [{{x' = 1}}] {pasted}")) == multiplied_out(
        query("lie [{x' = 1}] 7*(x - y + 1)^6")
    )


def test_a_file_in_the_working_directory_cannot_shadow_a_module(tmp_path):
    (tmp_path / "flint.py").write_text("raise SystemExit")
    command = [sys.executable, "-P", "-m", "dlpost", *statements(TRUE)]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_plots(tmp_path):
    texts = [
        'check "$\\\\frac$" x = 1 -> [{x\' = -x}] x > 1/2',
        "x = 1 & y = 0 & z = 0 -> [{x' = y, y' = -x, z' = x}] x < 2",
        "x^2 >= 0",
    ]
    found = records(
        dlpost("--json", *statements(*texts), "--plot", tmp_path, "--plot-format", "svg")
    )
    assert ["plot" in record for record in found] == [True, True, False]
    assert all("<svg" in path.read_text(encoding="utf-8") for path in tmp_path.iterdir())
