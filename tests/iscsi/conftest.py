"""Daemons and connections for the tests of the iSCSI layer."""

import pytest

from harness.initiator import Initiator
from iscsi_targets import CONFIG, PLAIN


@pytest.fixture(scope="module")
def daemon(module_dejad):
    return module_dejad(config=CONFIG)


@pytest.fixture
def connect(daemon):
    """connect(target, to=DAEMON, **options) opens an Initiator, closed when the test ends."""
    opened = []

    def open_one(target=PLAIN, to=daemon, **options):
        opened.append(Initiator(to.port, target, **options))
        return opened[-1]

    yield open_one
    for initiator in opened:
        initiator.close()


@pytest.fixture
def session(connect):
    """session(**login_keys) is logged in, and has taken LUN 0's first unit attention."""
    def log_in(options=None, **keys):
        initiator = connect(**options or {}).login(**keys)
        assert initiator.attention() == (6, 0x29, 0)
        return initiator

    return log_in
