"""What the state folder keeps across restarts."""

import re
import shutil
import struct

import pytest

from harness import ROOT, run
from harness.libiscsi import DATA_IN, DATA_OUT, Lun, ScsiError

KEY = 0x1122334455667788


def serial(daemon, number=0):
    page = run("iscsi-inq", "-e", 1, "-c", 0x80, daemon.url(number)).stdout
    return re.search(r"\[(.*)\]", page)[1]


def register_with_aptpl(daemon):
    with Lun(daemon.url()) as lun:
        lun._command(struct.pack(">BB3xIx", 0x5f, 0, 24), DATA_OUT,
                     struct.pack(">QQ4xB3x", 0, KEY, 1))


def registered_keys(daemon):
    with Lun(daemon.url()) as lun:
        data = lun._command(struct.pack(">BB5xHx", 0x5e, 0, 64), DATA_IN, bytes(64))
    return struct.unpack_from(f">{struct.unpack_from('>I', data, 4)[0] // 8}Q", data, 8)


def test_serial_follows_the_file_and_differs_between_servers(tmp_path, dejad, disk):
    (tmp_path / "x").mkdir()
    one, two = disk("disk.img"), disk("x/disk.img")
    first = dejad("--set", "lun disk.size=16M", one, two)
    serials = [serial(first, 0), serial(first, 1)]
    first.kill()
    swapped = dejad("--state", first.state, "x/../x/disk.img", "disk.img")
    assert [serial(swapped, 1), serial(swapped, 0)] == serials
    swapped.stop()
    assert len({*serials, serial(dejad(one))}) == 3


def test_given_serial_wins(dejad, disk):
    assert serial(dejad("--set", "lun.serial=beaf11", disk())) == "beaf11"


def test_serial_file_of_version_1(dejad, disk):
    (daemon := dejad(disk())).stop()
    shutil.copy(ROOT / "tests/samples/serial-v1.serial", *daemon.state.glob("luns/*.serial"))
    assert serial(daemon.start()) == "9a72f6998b54362185bb28cd82966970"


@pytest.mark.parametrize("extension, text, cause", [
    (".serial", "", "is damaged"),
    (".serial", "deja-serial 1\n9a72", "is damaged"),
    (".serial", "deja-serial 2\nabc\n", "was written by a later version"),
    (".reservations", "junk", "is damaged"),
])
def test_unreadable_state_stops_the_start_and_is_kept(dejad, disk, extension, text, cause):
    (daemon := dejad(disk())).stop()
    path = next(daemon.state.glob("luns/*.serial")).with_suffix(extension)
    path.write_text(text)
    with pytest.raises(AssertionError, match=f"{path.name} {cause}"):
        daemon.start()
    assert path.read_text() == text


def test_aptpl_registration_survives_a_kill(dejad, disk):
    register_with_aptpl(daemon := dejad(disk()))
    daemon.kill()
    assert registered_keys(daemon.start()) == (KEY,)
    assert {path.suffix for path in daemon.state.glob("luns/*")} >= {".reservations", ".serial"}


def test_registration_that_cannot_be_saved_fails(dejad, disk):
    shutil.rmtree((daemon := dejad(disk())).state)
    with pytest.raises(ScsiError):
        register_with_aptpl(daemon)
    assert "cannot save the reservations" in daemon.log
