"""Small traces made to order, and the commands that study them."""

import hashlib
import json

import pytest

from harness import DEJA, PUBLIC_TRACES, run

BLOCK = 4096
ZEROS = "zeros"


def public(name):
    if not (PUBLIC_TRACES / name).exists():
        pytest.skip(f"the public trace {PUBLIC_TRACES / name} is not there")
    return PUBLIC_TRACES / name


def fiu_line(op, block, content, device=0, time_ns=0, process="app"):
    """A request for one block. Equal values of `content` stand for equal bytes."""
    digest = hashlib.md5(bytes(BLOCK) if content == ZEROS else repr(content).encode())
    return f"{time_ns} 1 {process} {block * 8} 8 {op} 8 {device} {digest.hexdigest()}\n"


def msr_line(op, offset, size, seconds=0, host="host"):
    kind = {"R": "Read", "W": "Write"}[op]
    return f"{128166372000000000 + round(seconds * 1e7)},{host},0,{kind},{offset},{size},100\n"


def save(folder, lines, name="trace.txt"):
    (folder / name).write_text("".join(lines), errors="surrogateescape")
    return folder / name


def figures(*words, **options):
    return json.loads(run(DEJA, *words, "--json", **options).stdout)


def refusal(*words, status=1):
    done = run(DEJA, *words, status=status)
    assert done.stdout == ""
    return done.stderr
