"""What the end-to-end tests share. The fixtures built on it are in tests/conftest.py."""

from .daemon import Daemon
from .namespace import Namespace
from .programs import BUILD, DEJA, DEJAD, GiB, KiB, MiB, PUBLIC_TRACES, ROOT, SANITIZED
from .programs import free_port, run, wait_for

__all__ = [
    "BUILD", "DEJA", "DEJAD", "Daemon", "GiB", "KiB", "MiB", "Namespace", "PUBLIC_TRACES", "ROOT",
    "SANITIZED", "free_port", "run", "wait_for",
]
