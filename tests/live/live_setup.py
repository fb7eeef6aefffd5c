"""Configs, reloads and sessions, for the tests of a running daemon."""

import contextlib
import json

import pytest

from harness.initiator import Initiator
from harness.libiscsi import ScsiError

IQN = "iqn.2026-01.local.deja:"
POWER_ON, CAPACITY_CHANGED, LUNS_CHANGED = (6, 0x29, 0), (6, 0x2a, 9), (6, 0x3f, 0x0e)
NO_SUCH_LUN, READ_ERROR, WRITE_ERROR = (5, 0x25, 0), (3, 0x11, 0), (3, 0x0c, 0)


def section(heading, **keys):
    return f"[{heading}]\n" + "".join(f"{key.replace('_', '-')} = {value}\n"
                                      for key, value in keys.items())


def lun(name, **keys):
    return section(f"lun {name}", **{"path": f"{name}.img", "size": "4M", **keys})


def reload(daemon, config=None, status=0):
    """Returns what `deja reload` printed."""
    if config is not None:
        daemon.write_config(config)
    done = daemon.deja("reload", status=status)
    return done.stderr if status else done.stdout


def status_of(daemon):
    return json.loads(daemon.deja("status", "--json").stdout)


def attentions(session, number=0):
    """Takes all that are pending."""
    found = []
    while (sense := session.attention(number)) and sense[0] == 6:
        found.append(sense)
    return found


@contextlib.contextmanager
def connection(daemon, target="t", **options):
    with contextlib.closing(Initiator(daemon.port, target and IQN + target, **options)) as made:
        yield made


@contextlib.contextmanager
def session(daemon, target="t", **options):
    with connection(daemon, target, **options) as made:
        attentions(made.login(MaxRecvDataSegmentLength=262144))
        yield made


def sense_of(command, *arguments, **options):
    with pytest.raises(ScsiError) as failure:
        command(*arguments, **options)
    return failure.value.sense
