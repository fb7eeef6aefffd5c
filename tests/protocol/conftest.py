import contextlib

import pytest

pytest.register_assert_rewrite("scsi_host")

from scsi_host import Host  # noqa: E402


@pytest.fixture
def host():
    """host(url, name="a", isid=1) is a Host that lasts as long as the test."""
    with contextlib.ExitStack() as sessions:
        yield lambda *arguments, **options: sessions.enter_context(Host(*arguments, **options))
