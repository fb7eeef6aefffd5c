"""The last line of tests/run, on which CI's verdict rests."""

import sys

from harness import ROOT, run


def summary(folder, status, failed_stages=(), **reports):
    for stage, cases in reports.items():
        body = "".join(f'<testcase classname="t" name="{name}">{inside}</testcase>'
                       for name, inside in cases.items())
        (folder / f"{stage}.xml").write_text(f"<testsuite>{body}</testsuite>")
    for stage in failed_stages:
        (folder / f"{stage}.failed").touch()
    done = run(sys.executable, ROOT / "tests/summary.py", folder, status=status)
    return done.stdout.splitlines()[-1]


def test_a_case_counts_once_and_a_skip_is_no_pass(tmp_path):
    line = summary(tmp_path, 0, plain={"a": "", "b": "<skipped/>", "c": ""},
                   sanitized={"a": "", "b": "<skipped/>", "c": "<skipped/>"})
    assert line == "2 passed, 0 failed, 1 skipped"


def test_a_failure_in_one_build_fails_the_case(tmp_path):
    line = summary(tmp_path, 1, ["sanitized"], plain={"a": "", "b": ""},
                   sanitized={"a": "<failure/>", "b": "<error/>"})
    assert line == "0 passed, 2 failed, 0 skipped"


def test_a_stage_that_fails_without_a_failing_case_counts(tmp_path):
    line = summary(tmp_path, 1, ["lint", "plain"], plain={"a": ""})
    assert line == "1 passed, 2 failed, 0 skipped"
