"""tools/demo: its table is true, and it leaves nothing behind but its report."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import BUILD, ROOT, SANITIZED, run, wait_for

pytestmark = pytest.mark.slow

MEASURE = [sys.executable, ROOT / "tools/demo.py"]


def test_the_table_is_what_the_work_must_give(figure):
    # tools/demo itself knows only the ordinary build.
    command = [ROOT / "tools/demo"] if BUILD == ROOT / "build" else [*MEASURE, BUILD]
    report = BUILD / "demo-report.html"
    report.unlink(missing_ok=True)
    rows = run(*command, cwd="/", timeout=600).stdout.splitlines()[-6:]
    ordinary, deja = zip(*([int(mib.replace(",", "")) for mib in re.findall(r"(-?[\d,]+) MiB", row)]
                           for row in rows))
    figure("\n" + "\n".join(rows))
    read, written, memory, reads_avoided, writes_avoided, pci_saved = deja
    assert (read, written) == ordinary[:2] == (1200, 240)
    assert 33 <= memory and (SANITIZED or memory <= 64 + 64)
    assert (reads_avoided, writes_avoided) == (1200 - 240, 240 - 10)
    assert 0 < pci_saved <= reads_avoided
    assert all(theirs < ours / 2 for theirs, ours in zip(ordinary[3:], deja[3:]))
    assert re.search(r"<h2>Content indexing saves [89]\d.\d% of the memory", report.read_text())


def daemon_of(demo):
    """The process folder and the arguments of the demo's dejad, once there is one."""
    for pid in Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()[:1]:
        words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        if words[0].endswith("dejad"):
            return Path(f"/proc/{pid}"), words


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM], ids=lambda signum: signum.name)
def test_an_interrupted_demo_cleans_up(signum):
    with subprocess.Popen([*MEASURE, BUILD], stdout=subprocess.DEVNULL) as demo:
        process, words = wait_for(lambda: daemon_of(demo), "the demo's dejad", 120)
        control = Path(words[words.index("--control") + 1])
        wait_for(control.exists, "it to start")
        demo.send_signal(signum)
        assert demo.wait(60) == 1
    assert not process.exists() and not control.parent.exists()


def test_it_passes_on_why_dejad_did_not_start(tmp_path):
    (tmp_path / "dejad").write_text("#!/bin/sh\necho io_uring is forbidden >&2; exit 1\n")
    (tmp_path / "dejad").chmod(0o755)
    failed = run(*MEASURE, tmp_path, status=1)
    assert failed.stderr.startswith("demo: dejad did not start:\nio_uring is forbidden")
