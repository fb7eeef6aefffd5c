"""A tgtd of the test's own, set up by tgt-admin."""

import contextlib
import os
import shutil
import subprocess
import tempfile

import pytest

from .programs import run, wait_for


@contextlib.contextmanager
def tgt(config, portal, wrapper=()):
    if os.geteuid() or not shutil.which("tgt-admin"):
        pytest.skip("this needs tgt, and root")
    with tempfile.TemporaryDirectory() as private:
        # A tgtd of the system's own must never get our commands.
        env = {**os.environ, "TGT_IPC_SOCKET": f"{private}/control"}
        process = subprocess.Popen([*map(str, wrapper), "tgtd", "-f", "--iscsi",
                                    f"portal={portal}"], env=env, stderr=subprocess.DEVNULL)
        try:
            wait_for(lambda: run("tgtadm", "--op", "show", "--mode", "sys", env=env,
                                 status=None).returncode == 0, "tgtd to answer")
            run("tgt-admin", "--execute", "--conf", config, env=env)
            yield
        finally:
            process.kill()
            process.wait()
