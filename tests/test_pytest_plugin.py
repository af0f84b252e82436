from support import ROOT, SLOW

SCRIPT = """\
let F := {x' = -x}
let W := pre [F] x = 0
check "stays" W -> [F] x = 0
check "stays" x = 0 -> [F] x = 0
check "leaves" x = 1 -> [F] x = 1
"""


def test_queries_are_items(pytester):
    pytester.makefile(".dl", test_model=SCRIPT, helper=SCRIPT)
    result = pytester.runpytest("-v", "--junitxml=out.xml")
    result.assert_outcomes(passed=3, failed=1)
    result.stdout.fnmatch_lines(
        [
            "*::line2 PASSED*",
            "*::stays PASSED*",
            "*::stays[[]2[]] PASSED*",
            "*from*x = 1",
            '*check "leaves" x = 1*',
        ]
    )
    assert (pytester.path / "out.xml").read_text().count("<testcase") == 4
    pytester.runpytest("-k", "stays").assert_outcomes(passed=2, deselected=2)


def test_xdist(pytester):
    pytester.makefile(".dl", test_model=SCRIPT)
    pytester.runpytest_subprocess("-n", "2").assert_outcomes(passed=3, failed=1)


def test_ini_options_and_unknown(pytester):
    pytester.makeini("[pytest]\ndlpost_files = slow*.dl\ndlpost_timeout = 0.2")
    pytester.makefile(".dl", slow_one=SLOW)
    result = pytester.runpytest()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*time limit of 0.2 s*"])


def test_archives_and_bad_files(pytester):
    pytester.makefile(".kyx", test_models=(ROOT / "tests/cases/models.kyx").read_text())
    pytester.runpytest("-k", "falling or loop").assert_outcomes(passed=1, failed=1, deselected=3)
    pytester.makefile(".dl", test_bad="check 2x = 1")
    pytester.runpytest("test_bad.dl").stdout.fnmatch_lines(["*test_bad.dl:1:8: error*"])
