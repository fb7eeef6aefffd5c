"""Finding the programs under test, and running programs within a time limit."""

import collections
import os
import random
import re
import socket
import subprocess
import time
from pathlib import Path

KiB, MiB, GiB = 1 << 10, 1 << 20, 1 << 30

ROOT = Path(__file__).resolve().parents[2]
BUILD = (ROOT / os.environ.get("DEJA_BUILD", "build")).resolve()
PUBLIC_TRACES = Path(os.environ.get("DEJA_TRACES", ROOT.parent / "shared/traces"))
DEJAD = BUILD / "dejad"
DEJA = BUILD / "deja"

# Sanitizers multiply memory use, so tests of memory use need to know.
SANITIZED = DEJAD.exists() and b"__asan_init" in DEJAD.read_bytes()

SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|: runtime error: ")


def run(*command, status=0, timeout=120, **options):
    """Run a command and return it finished, with its output as text.

    It must exit with `status`, unless that is None, and print no sanitizer report.
    """
    words = [str(word) for word in command]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace",
                          timeout=timeout, **options)
    story = f"{' '.join(words)} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
    assert not SANITIZER_REPORT.search(done.stderr), story
    assert status is None or done.returncode == status, story
    return done


def wait_for(condition, what, timeout=20):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.005)
    return value


# A port that was handed out may not be bound yet.
_recent_ports = collections.deque(maxlen=2000)


def free_port():
    """A TCP port nobody uses.

    It lies below the kernel's ephemeral range, so that no outgoing connection takes it
    while a daemon restarts.
    """
    while True:
        port = random.SystemRandom().randrange(10000, 32768)
        if port in _recent_ports:
            continue
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        _recent_ports.append(port)
        return port
