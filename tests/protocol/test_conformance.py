"""libiscsi's conformance suite, a test here for each of its tests, in both write modes and on
an overlay.

iscsi-test-cu reports a test as passed when it skipped it. Here a skip is a skip, and one that
docs/scsi.md does not list is a failure.
"""

import functools
import random
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MiB, run

pytestmark = pytest.mark.slow

EXCUSED = "GetLBAStatus.UnmapSingle"
MAY_SKIP = re.compile(r"(PreventAllow|Sanitize|WriteAtomic16|ReadOnly)\..*"
                      r"|StartStopUnit\.Simple|WriteSame1[06]\.ZeroBlocks")
MODES = "through", "back", "overlay"
# These mostly sleep, so each gets a daemon of its own and runs beside the rest.
SLEEPERS = "Reserve6", "iSCSIcmdsn", "iSCSIdatasn", "iSCSITMF", "MultipathIO"


@functools.cache
def all_tests():
    if not shutil.which("iscsi-test-cu"):
        return []
    listing = run("iscsi-test-cu", "--list", status=None).stdout
    return re.findall(r"^ALL\.(\w+\.\S+)$", listing, re.MULTILINE)


def run_suite(url, suite):
    """Maps each test of the suite to its verdict and the reason."""
    paths = [url] * (2 if suite == "MultipathIO" else 1)
    output = run("iscsi-test-cu", "--dataloss", "--allow-sanitize", "--test", f"ALL.{suite}",
                 *paths, status=None, timeout=300).stdout
    verdicts = {}
    for text in re.split(r"^  Test: ", output.split("Run Summary")[0], flags=re.MULTILINE)[1:]:
        # What follows the verdict is the suite's clean-up.
        end = re.search(r"(?:^|\.\.\.)(passed|FAILED)", text, re.MULTILINE)
        skip = end and re.search(r"\[SKIPPED\] *(.*)", text[:end.start()])
        if not end or end[1] == "FAILED":
            verdict = "failed", text
        else:
            verdict = ("skipped", skip[1]) if skip else ("passed", "")
        verdicts[f"{suite}.{text.split()[0]}"] = verdict
    return verdicts


def serve(start, folder, name, *flags):
    path = folder / f"{name}.img"
    with open(path, "wb") as file:
        file.truncate(512 * MiB)
    return start(path, *flags).url()


def serve_in_mode(start, folder, name, mode):
    if mode != "overlay":
        return serve(start, folder, name, "--set", f"lun.write={mode}")
    # The tests work at both ends of the disk.
    with open(folder / f"{name}.base", "wb") as base:
        base.write(random.Random(1).randbytes(MiB))
        # MultipathIO.CompareAndWrite zeros 256 sectors, and then expects zeros in 257.
        base.seek(256 * 512)
        base.write(bytes(512))
        base.seek(511 * MiB)
        base.write(random.Random(2).randbytes(MiB))
    return start(folder / name, "--set", f"lun.base={base.name}").url()


@pytest.fixture(scope="module")
def verdicts(module_dejad, tmp_path_factory):
    """By mode, then by test."""
    folder = tmp_path_factory.mktemp("conformance")
    suites = dict.fromkeys(test.split(".")[0] for test in all_tests())
    lanes = [[suite for suite in suites if suite not in SLEEPERS], *([each] for each in SLEEPERS)]
    found = {mode: {} for mode in MODES}

    def run_lane(mode, url, lane):
        for suite in lane:
            found[mode].update(run_suite(url, suite))

    with ThreadPoolExecutor(len(MODES) * len(lanes)) as pool:
        jobs = [pool.submit(run_lane, mode,
                            serve_in_mode(module_dejad, folder, f"{mode}-{lane[0]}", mode), lane)
                for mode in MODES for lane in lanes]
    for job in jobs:
        job.result()
    return found


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("test", all_tests())
def test_conformance(verdicts, mode, test):
    verdict, reason = verdicts[mode].get(test, ("failed", "the suite did not get this far"))
    if test == EXCUSED and verdict == "failed" and "lba offset in first descriptor" in reason:
        pytest.skip("libiscsi 1.19 asks at one LBA and expects another")
    if verdict == "skipped" and MAY_SKIP.fullmatch(test):
        pytest.skip(reason)
    assert verdict == "passed", reason


@pytest.mark.parametrize("mode", MODES)
def test_at_least_200_pass(verdicts, mode):
    assert sum(verdict == "passed" for verdict, _ in verdicts[mode].values()) >= 200


def test_conformance_of_a_read_only_lun(dejad, tmp_path):
    url = serve(dejad, tmp_path, "disk", "--read-only")
    assert run_suite(url, "ReadOnly") == {"ReadOnly.ReadOnlySBC": ("passed", "")}
