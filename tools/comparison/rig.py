"""What measurements share: the options, the files, and ways to run programs."""

import contextlib
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

MiB = 1 << 20
COPIES = 10


class Failure(Exception):
    """A measurement could not be taken, or did not measure what its row says."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failure(otherwise)


def run(*command: object, timeout: float = 600) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout,
                          encoding="utf-8", errors="replace")
    require(done.returncode == 0,
            f"{Path(words[0]).name} exited with {done.returncode}: {done.stderr.strip()}")
    return done.stdout


@contextlib.contextmanager
def running(command: list[object], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """A program in the background. It is killed at the end: its files hold nothing of value."""
    with open(log, "wb") as output:
        process = subprocess.Popen([str(word) for word in command], stdin=subprocess.DEVNULL,
                                   stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        require(time.monotonic() < deadline, f"waited a minute for {what}")
        time.sleep(0.01)


def make_cold(path: Path) -> None:
    """Store the file, and drop it from the page cache."""
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@dataclass
class Rig:
    build: Path
    folder: Path
    span_bytes: int  # every size is a multiple of this
    seconds: float
    settings: list[str]
    boot_trace: Path | None = None
    last_port: int = 10000

    @property
    def storm(self) -> Path:
        return self.build / "tools/bench/boot-storm"

    def new_port(self) -> int:
        # The namespace is ours alone, but a killed server can hold its port for a moment.
        self.last_port += 1
        return self.last_port

    def size(self, spans: float) -> int:
        return int(self.span_bytes * spans) // MiB * MiB

    def disk(self, spans: int) -> Path:
        """A file with no holes and no two blocks alike. Writes with random data keep it so."""
        path = self.folder / f"disk-{spans}.img"
        if not path.exists() or path.stat().st_size < self.size(spans):
            with open(path, "wb") as file:
                for _ in range(self.size(spans) // MiB):
                    file.write(os.urandom(MiB))
        return path

    def copies(self) -> list[Path]:
        paths = [self.folder / f"copy-{number}.img" for number in range(COPIES)]
        if not paths[-1].exists():
            for path in paths:
                shutil.copyfile(self.disk(1), path)
        return paths
