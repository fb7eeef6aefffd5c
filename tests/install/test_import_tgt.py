"""deja import-tgt, against a real tgt that was given the same file."""

import re
import struct

import pytest

from harness import DEJA, MiB, free_port, run
from harness.libiscsi import DATA_IN, Lun, ScsiError
from harness.tgt import tgt

IQN = "iqn.2026-01.test.deja"
ALICE = "alice%alices-own-secret@"

TARGETS = """
default-driver iscsi
include {folder}/conf.d/*.conf
/* Targets are numbered by name,
   and so are stores. */
<target {iqn}:plain>
    backing-store {folder}/b.img
    backing-store {folder}/aa-missing.img
    backing-store = {folder}/a.img   # first
    initiator-address 127.0.0.0/8
</target>
<target {iqn}:blocks>
    vendor_id Example
    <backing-store "{folder}/c d.img">
        scsi_id My-disk-42
        scsi_sn SN\\#1
        product_id Fast disk
        product_rev 7
        block-size 4096
    </backing-store>
    <backing-store {folder}/e.img>
        lun 1
        vendor_id MuchTooLongAName
        params readonly=1
    </backing-store>
    incominguser alice \\
        alices-own-secret
</target>
"""
INCLUDED = """
<target {iqn}:far>
    controller_tid 26
    backing-store {folder}/f.img
    scsi_id 0123456789abcdefFEDCBA9876543210fedcba
    initiator-address 192.0.2.1
    initiator-name {iqn}:friend
    incominguser alice not-the-first-secret
</target>
"""


def describe(url, initiator):
    """All that an initiator names a disk by, and which disk it is; None if it is kept out."""
    try:
        lun = Lun(url, f"{IQN}:{initiator}")
    except ConnectionError:
        return None
    with lun:
        standard, serial, page = (
            lun._command(struct.pack(">BBBHx", 0x12, bool(code), code, 1024), DATA_IN, bytes(1024))
            for code in (0, 0x80, 0x83))
        page, designators = page[4:4 + int.from_bytes(page[2:4], "big")], set()
        while page:
            kind, value, page = page[:2], page[4:4 + page[3]], page[4 + page[3]:]
            if not kind[1] & 0x30:  # of the LUN, not of a port
                designators.add((kind, value.rstrip(b"\0") if kind[0] == 2 else value))
        data = lun.read(0, 4096)
        try:
            writable = lun.write(0, data) is None
        except ScsiError:
            writable = False
        return (standard[8:36].replace(b"\0", b" "), serial[4:4 + serial[3]], designators,
                lun.sector_bytes, lun.size_bytes, data[:16], writable)


def survey(portal):
    visits = [("", "plain", 1, "any"), ("", "plain", 2, "any"), (ALICE, "blocks", 1, "any"),
              (ALICE, "blocks", 2, "any"), (ALICE, "far", 1, "friend"),
              (ALICE, "far", 1, "any"), ("", "blocks", 1, "any"), ("", "plain", 3, "any")]
    return [describe(f"iscsi://{account}{portal}/{IQN}:{target}/{number}", initiator)
            for account, target, number, initiator in visits]


def test_initiators_see_the_same_disks_as_under_tgt(dejad, disk, tmp_path):
    for seed, name in enumerate(["a", "b", "c d", "e", "f"]):
        disk(f"{name}.img", MiB, seed)
    (tmp_path / "conf.d").mkdir()
    for name, text in ("targets.conf", TARGETS), ("conf.d/far.conf", INCLUDED):
        (tmp_path / name).write_text(text.format(folder=tmp_path, iqn=IQN))
    portal = f"127.0.0.1:{free_port()}"
    with tgt(tmp_path / "targets.conf", portal):
        before = survey(portal)
    assert [bool(seen) for seen in before] == [True] * 5 + [False] * 3
    done = run(DEJA, "import-tgt", tmp_path / "targets.conf")
    assert survey(dejad(config=done.stdout).portal) == before
    assert len(done.stderr.splitlines()) == 2
    assert "aa-missing.img is not carried over" in done.stderr and "far.conf:8:" in done.stderr


@pytest.fixture
def imported(disk, tmp_path):
    def run_import(lines, status=0, encoding="utf-8", newline="\n"):
        text = f"<target {IQN}:a>\nbacking-store {disk()}\n{lines}\n</target>\n"
        (tmp_path / "t.conf").write_text(text, encoding=encoding, newline=newline)
        return run(DEJA, "import-tgt", "t.conf", status=status, cwd=tmp_path)

    return run_import


@pytest.mark.parametrize("lines, words", [
    ("MaxConnections 4", "t.conf:3: warning: MaxConnections is not carried over"),
    ("block-size 4096", "block-size is not"),
    ("params removable=1", "params removable is not"),
    ("driver iser", "driver is not"),
    ("write-cache off", "write-cache is not carried over for /"),
    ("readonly yes", "stays writable"),
    ("incominguser a hidden-secret-1\nincominguser b hidden-secret-2", "incominguser b is not"),
    ("outgoinguser a hidden-secret-1", "outgoinguser is not"),
    ("incominguser a hidden-$ecret-1", "through a shell"),
    (f"initiator-name {IQN}:me", "tgt admits everyone"),
    ("<direct-store /dev/null>\ndevice-type cd\n</direct-store>", "only device-type disk"),
    (f"</target>\n<target {IQN}:b>\nstate offline", "not ready"),
])
def test_what_is_left_behind_is_named(imported, lines, words):
    warnings = imported(lines).stderr
    assert words in warnings and "hidden" not in warnings and len(warnings.splitlines()) == 1


@pytest.mark.parametrize("lines, words", [
    ("<target b>", "t.conf:3: expected <target IQN>"),
    ("</target>", "t.conf:4: this closes a block"),
    ("/* never ends", "inside a /* comment"),
    ("include nowhere.conf", "nowhere.conf"),
    ("lun 0", "t.conf:3: lun must be"),
    ("incominguser hidden", "needs a name"),
    pytest.param("x " + "y" * 9000, "limit of 8192", id="long"),
])
def test_a_faulty_file_gives_no_config(imported, lines, words):
    done = imported(lines, status=1)
    assert words in done.stderr and "hidden" not in done.stderr and done.stdout == ""


def test_two_disks_with_one_identity_are_pointed_out(imported, disk):
    done = imported(f"backing-store {disk('other.img')}\nscsi_id same", status=1)
    assert re.search(r"the new config:\d+: LUN a-1 has this naa too", done.stderr)
    assert "[lun a-2]" in done.stdout


def test_the_file_may_be_saved_on_windows_and_include_itself(imported):
    plain = imported("").stdout
    for encoding in "utf-8-sig", "utf-16":
        assert imported("include t.conf", encoding=encoding, newline="\r\n").stdout == plain
