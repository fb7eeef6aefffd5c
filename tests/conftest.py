"""Fixtures for every end-to-end test."""

import contextlib
import os
import random
import time

import pytest

pytest.register_assert_rewrite("harness")

from harness import Daemon, MiB, Namespace  # noqa: E402
from harness.guest import accelerator  # noqa: E402

# mke2fs and its kind are not on an ordinary user's PATH.
os.environ["PATH"] += ":/usr/sbin:/sbin"


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    if time.time() > float(os.environ.get("DEJA_DEADLINE", "inf")):
        pytest.skip("this machine is too slow to run it before DEJA_DEADLINE")


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.getreports("passed")
    lines = [f"{report.head_line}: {text}"
             for report in reports for name, text in report.user_properties if name == "figure"]
    if lines:
        terminalreporter.section("measured", sep="-")
        terminalreporter.line("\n".join(sorted(lines)))


@pytest.fixture
def figure(request):
    """figure(text) reports a measurement at the end of the run."""
    return lambda text: request.node.user_properties.append(("figure", text))


@pytest.fixture
def namespace():
    with Namespace() as made:
        yield made


@pytest.fixture
def time_for_reboots():
    if accelerator()[1] != "kvm" and not os.environ.get("DEJA_REBOOTS"):
        pytest.skip("without KVM, rebooting guests takes minutes; set DEJA_REBOOTS=1 to run it")


def daemons_in(folder):
    with contextlib.ExitStack() as running:
        def start(*arguments, **options):
            daemon = Daemon(folder, *arguments, **options)
            running.callback(daemon.close)
            return daemon.start()

        yield start


@pytest.fixture
def dejad(tmp_path):
    """dejad(*flags_and_files, config=TEXT) starts a Daemon in tmp_path.

    Any that still runs when the test ends must then stop cleanly.
    """
    yield from daemons_in(tmp_path)


@pytest.fixture(scope="module")
def module_dejad(tmp_path_factory):
    """Like dejad, for a fixture that several tests of one file share."""
    yield from daemons_in(tmp_path_factory.mktemp("dejad"))


@pytest.fixture
def disk(tmp_path):
    """disk(name, size_bytes) makes a sparse file in tmp_path; with a seed, a random one."""
    def make(name="disk.img", size_bytes=16 * MiB, seed=None):
        path = tmp_path / name
        with open(path, "wb") as file:
            if seed is not None:
                file.write(random.Random(seed).randbytes(size_bytes))
            file.truncate(size_bytes)
        return path

    return make
