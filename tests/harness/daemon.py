"""A dejad of the test's own: its port, control socket, state folder and log."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from .programs import DEJA, DEJAD, SANITIZER_REPORT, free_port, run, wait_for

TCP_LISTEN = "0A"


class Daemon:
    """dejad, run in `folder` with `arguments`, and with `config` as its file if given.

    It listens on 127.0.0.1 at `port`, unless the arguments or the config contain @PORT@,
    which stands for that port: then they say where it listens. `wrapper` is a command
    that execs dejad, such as prlimit.
    """

    def __init__(self, folder, *arguments, config=None, wrapper=(), env=None):
        self.folder = Path(folder)
        self.port = free_port()
        self.portal = f"127.0.0.1:{self.port}"
        # A socket's path is limited to 107 bytes, which a test's own folder can exceed.
        self._private = Path(tempfile.mkdtemp(prefix="deja-"))
        self.control = self._private / "control.sock"
        self.state = self.folder / f"state-{self.port}"
        self.config = self.folder / f"deja-{self.port}.conf"
        self.log_path = self.folder / f"dejad-{self.port}.log"
        self.process = None
        self._env = {**os.environ, **(env or {})}

        words = [*wrapper, DEJAD, "--control", self.control, "--state", self.state]
        if "@PORT@" not in f"{arguments}{config}":
            words += ["--listen", self.portal]
        if config is not None:
            self.write_config(config)
            words += ["--config", self.config]
        self.command = [self._with_port(str(word)) for word in [*words, *arguments]]

    def _with_port(self, text):
        return text.replace("@PORT@", str(self.port))

    def write_config(self, text):
        self.config.write_text(self._with_port(text))

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        """Standard output and error of every run so far."""
        return self.log_path.read_text(errors="replace")

    @property
    def iqn(self):
        """The name of the first target that the daemon announced."""
        return wait_for(lambda: re.search(r"iscsi://[^/\s]+/([^/\s]+)/", self.log), "a URL")[1]

    def url(self, lun=0, iqn=None):
        return f"iscsi://{self.portal}/{iqn or self.iqn}/{lun}"

    def start(self):
        """Start it, or start it again after stop() or kill(), and wait until it is ready."""
        assert self.process is None, "dejad is already running"
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, env=self._env,
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_for(self._ready, "dejad to listen")
        return self

    def _ready(self):
        if self.process.poll() is not None:
            status, self.process = self.process.returncode, None
            raise AssertionError(f"dejad exited with {status} at start:\n{self.log}")
        return self.control.exists() and self._listens()

    def _listens(self):
        # Connecting would show in its log, and might reach the lingering socket of a
        # killed predecessor. So look for a listening socket among its own descriptors.
        proc = Path(f"/proc/{self.pid}")
        with contextlib.suppress(OSError):
            owned = {os.readlink(fd) for fd in (proc / "fd").iterdir()}
            for table in (proc / "net").glob("tcp*"):
                for row in table.read_text().splitlines()[1:]:
                    _, local, _, state, *_, inode = row.split()[:10]
                    if (state == TCP_LISTEN and local.endswith(f":{self.port:04X}")
                            and f"socket:[{inode}]" in owned):
                        return True
        return False

    def _end(self, signum, expected, timeout):
        process, self.process = self.process, None
        process.send_signal(signum)
        try:
            process.wait(timeout)
        finally:
            process.kill()
            process.wait()
        assert not SANITIZER_REPORT.search(self.log), self.log
        assert process.returncode == expected, f"dejad: status {process.returncode}\n{self.log}"

    def stop(self, status=0, timeout=60):
        """SIGTERM. It must exit with `status`, and no sanitizer may have reported."""
        self._end(signal.SIGTERM, status, timeout)

    def kill(self):
        """kill -9. It must have been alive until then."""
        self._end(signal.SIGKILL, -signal.SIGKILL, 60)

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            shutil.rmtree(self._private)

    def deja(self, *arguments, **options):
        """Run a deja command against this daemon. The options are those of run()."""
        return run(DEJA, *arguments, "--control", self.control, **options)

    def stats(self):
        return json.loads(self.deja("stats", "--json").stdout)

    def proc(self, name):
        """The numbers in /proc/PID/io or /proc/PID/status; sizes are in bytes."""
        rows = re.findall(r"^(\w+):\s+(\d+)( kB)?$",
                          Path(f"/proc/{self.pid}/{name}").read_text(), re.MULTILINE)
        return {key: int(number) * (1024 if unit else 1) for key, number, unit in rows}
