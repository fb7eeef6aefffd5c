"""Starting each target afresh, loading it, and reading its counters."""

import contextlib
import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .rig import Rig, make_cold, require, run, running, wait_for

IQN = "iqn.2026-12.invalid.deja:compare"

# Without the first two, glibc maps and unmaps a buffer for each large request.
TGT_ENVIRONMENT = ["MALLOC_MMAP_THRESHOLD_=16777216", "MALLOC_TRIM_THRESHOLD_=268435456"]
TGT_KEYS = {
    "MaxRecvDataSegmentLength": 262144,
    "MaxXmitDataSegmentLength": 262144,
    "FirstBurstLength": 262144,
    "MaxBurstLength": 1048576,
    "ImmediateData": "Yes",
    "InitialR2T": "No",
}


@dataclass(frozen=True)
class Side:
    """One of the things that a row compares."""

    name: str
    program: str = "dejad"  # or tgt, null, fio
    settings: tuple[str, ...] = ()
    amount: int = 1  # of whatever the row varies


@dataclass
class Target:
    rig: Rig
    pid: int
    urls: list[str]
    control: Path | None = None  # dejad's

    def bench_command(self, work: str, urls: Sequence[str] = ()) -> list[object]:
        return [self.rig.build / "deja", "bench", "--json", "--destroy-data", *work.split(),
                *(urls or self.urls)]

    def bench(self, work: str, urls: Sequence[str] = ()) -> Any:
        return json.loads(run(*self.bench_command(work, urls), timeout=600 + self.rig.seconds))

    def stats(self) -> Any:
        return json.loads(run(self.rig.build / "deja", "stats", "--json", "--control",
                              self.control))

    def proc(self, name: str) -> dict[str, int]:
        text = Path(f"/proc/{self.pid}/{name}").read_text()
        return {key: int(number) for key, number in re.findall(r"^(\w+):\s+(\d+)", text, re.M)}

    def cpu_seconds(self) -> float:
        """Of all its threads, io_uring's workers included. The clock is clock_getcpuclockid's."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def counters(self) -> dict[str, float]:
        io = self.proc("io")
        own = self.stats()["total"] if self.control else {}
        return {"disk_read_bytes": io["read_bytes"], "disk_write_bytes": io["write_bytes"],
                "write_call_bytes": io["wchar"],
                **{key: value for key, value in own.items() if isinstance(value, int)}}


@dataclass
class Setup:
    files: list[Path]
    cache_spans: float
    settings: tuple[str, ...] = ()
    wrapper: list[object] = field(default_factory=list)


def listens(port: int) -> bool:
    return f":{port:04X} 00000000:0000 0A" in Path("/proc/self/net/tcp").read_text()


def command_for(rig: Rig, side: Side, setup: Setup, port: int, home: Path) -> list[object]:
    if side.program == "null":
        return [rig.build / "tools/bench/null-target", port, setup.files[0].stat().st_size]
    if side.program == "tgt":
        return ["env", *TGT_ENVIRONMENT, "tgtd", "-f", "--iscsi", f"portal=127.0.0.1:{port}"]
    settings = [f"cache.size={rig.size(setup.cache_spans)}", *rig.settings, *setup.settings,
                *side.settings]
    return [rig.build / "dejad", "--listen", f"127.0.0.1:{port}", "--iqn", IQN,
            "--control", home / "control", "--state", home / "state", *setup.files,
            *(word for setting in settings for word in ("--set", setting))]


def configure_tgt(files: list[Path]) -> None:
    def tgtadm(mode: str, operation: str, *words: object) -> None:
        run("tgtadm", "--lld", "iscsi", "--tid", 1, "--mode", mode, "--op", operation, *words)

    tgtadm("target", "new", "--targetname", IQN)
    for key, value in TGT_KEYS.items():
        tgtadm("target", "update", "--name", key, "--value", value)
    for lun, path in enumerate(files, 1):
        tgtadm("logicalunit", "new", "--lun", lun, "--backing-store", path)
    tgtadm("target", "bind", "--initiator-address", "ALL")


def wait_until_ready(process: subprocess.Popen[bytes], side: Side, port: int, home: Path) -> None:
    def ready() -> bool:
        require(process.poll() is None,
                f"it exited at start: {(home / 'log').read_text(errors='replace').strip()}")
        return listens(port) and (side.program == "null" or any(home.glob("control*")))

    wait_for(ready, f"{side.program} to listen")


@contextlib.contextmanager
def serving(rig: Rig, side: Side, setup: Setup) -> Iterator[Target]:
    """A new process, with none of its files in any cache."""
    port = rig.new_port()
    first_lun = 1 if side.program == "tgt" else 0
    urls = [f"iscsi://127.0.0.1:{port}/{IQN}/{first_lun + n}" for n in range(len(setup.files))]
    for path in filter(Path.exists, setup.files):
        make_cold(path)
    # Not in the rig's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="deja-compare-") as name:
        home = Path(name)
        # A tgtd of the system's own must never get our commands.
        os.environ["TGT_IPC_SOCKET"] = str(home / "control")
        command = [*setup.wrapper, *command_for(rig, side, setup, port, home)]
        with running(command, home / "log") as process:
            wait_until_ready(process, side, port, home)
            if side.program == "tgt":
                configure_tgt(setup.files)
            yield Target(rig, process.pid, urls,
                         home / "control" if side.program == "dejad" else None)
    # What it left unwritten must not reach the disk during the next measurement.
    for path in setup.files:
        make_cold(path)
