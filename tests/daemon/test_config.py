"""Config files as people save them, the samples, and the manual."""

import re
import shutil

import pytest

from harness import DEJAD, MiB, ROOT, run
from harness.libiscsi import Lun, ScsiError

SECRET = "s3cret#and;more"
CONFIG = """\
# Disques de l'équipe
[Target Équipe]
    IQN = "iqn.2026-01.org.example:Team"
    Chap-User = anna
    chap-secret-file = secret #1.txt

[LUN données]
\tpath = mes données # 1.img
\tSECTOR = 4096   ; large
"""


def check(path, status=0):
    return run(DEJAD, "--config", path, "--check", "--state", path.parent / "state",
               "--control", "c.sock", cwd=path.parent, status=status)


@pytest.mark.parametrize("encoding, newline", [
    ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r"),
])
def test_saved_forms_serve_the_same_disk(tmp_path, dejad, disk, encoding, newline):
    (folder := tmp_path / "etc").mkdir()
    data = disk("etc/mes données # 1.img", MiB, seed=1).read_bytes()
    (folder / "secret #1.txt").write_text(SECRET + "\n", encoding, newline=newline)
    (folder / "deja.conf").write_text(CONFIG, encoding, newline=newline)
    daemon = dejad("--config", "etc/deja.conf")
    assert daemon.iqn == "iqn.2026-01.org.example:team"
    with Lun(daemon.url().replace("//", f"//anna%{SECRET}@")) as lun:
        assert (lun.sector_bytes, lun.read()) == (4096, data)
    with pytest.raises(ConnectionError):
        Lun(daemon.url())
    assert list(daemon.stats()["luns"]) == ["données"]
    assert "s3cret" not in daemon.log


def test_targets_luns_and_groups_are_wired_as_written(dejad, disk):
    data = [disk(f"{name}.img", MiB, seed=1).read_bytes() for name in "abc"][0]
    daemon = dejad(config="\n".join([
        "[discovery]", "chap-user = anna", "chap-secret = open-sesame-123",
        "[target open]", "[target closed]", "allow = 192.0.2.0/24", "allow = iqn.2026-01.x:friend",
        "[lun a]", "target = open", "path = a.img", "number = 7", "read-only = yes",
        "[lun b]", "target = open", "path = b.img",
        "[lun c]", "target = closed", "path = c.img", "share = apart"]))
    closed = "iqn.2026-01.local.deja:closed"
    assert run("iscsi-ls", f"iscsi://{daemon.portal}", status=None).returncode
    listed = run("iscsi-ls", f"iscsi://anna%open-sesame-123@{daemon.portal}").stdout
    assert daemon.iqn in listed and closed not in listed
    with pytest.raises(ConnectionError):
        Lun(daemon.url(0, closed))
    with Lun(daemon.url(7)) as a, Lun(daemon.url(0)) as b:
        with Lun(daemon.url(0, closed), "iqn.2026-01.x:friend") as c:
            assert a.read() == b.read() == c.read() == data
        with pytest.raises(ScsiError):
            a.write(0, bytes(512))
    assert daemon.stats()["cache"]["data_bytes"] == 2 * MiB


def test_legacy_code_page_is_named(tmp_path):
    (path := tmp_path / "deja.conf").write_text("[lun a]\npath = é.img\nsize = 1M\n", "cp1252")
    assert f"{path}:2: path = \\xe9.img: it is not UTF-8" in check(path, 1).stderr


@pytest.mark.parametrize("text, cause", [
    ("\n", "it is empty"), ("one\ntwo\n", "one line"), ("x" * 256, "255 bytes"),
])
def test_bad_secret_file(tmp_path, text, cause):
    (tmp_path / "secret").write_text(text)
    (path := tmp_path / "deja.conf").write_text(
        "[discovery]\nchap-user = u\nchap-secret-file = secret\n[lun a]\npath = a\n")
    assert re.search(f":3: secret file .*{cause}", check(path, 1).stderr)


@pytest.mark.parametrize("prover, verifier", [
    ("target a", "target b"), ("discovery", "target b"), ("target a", "discovery"),
])
def test_no_secret_serves_both_directions_anywhere(tmp_path, prover, verifier):
    """Whoever may log in to the prover could have it answer the verifier's challenge."""
    for secret, status in ("the-mutual-secret", 1), ("THE-MUTUAL-SECRET", 0):
        (path := tmp_path / "deja.conf").write_text(
            f"[{prover}]\nmutual-user = m\nmutual-secret = the-mutual-secret\n"
            "chap-user = u\nchap-secret = the-first-secret\n"
            f"[{verifier}]\nchap-user = u\nchap-secret = {secret}\n"
            "[target c]\n[lun c]\ntarget = c\npath = c\nsize = 1M\n")
        said = check(path, status).stderr
        assert (":2: the mutual secret must differ" in said) == bool(status)
        assert secret not in said


@pytest.mark.parametrize("text, cause", [
    ("#" * (4 * MiB + 1), "larger than the limit of 4096 KiB"),
    ("[lun a]\npath = " + "x" * 9000, ":2: the line is longer than the limit"),
    ("".join(f"[lun {n}]\n" for n in range(16385)), ":16385: more than the limit of 16384"),
    ("junk\n" * 100000, "stopping after 20 faults"),
], ids=["file", "line", "sections", "faults"])
def test_limits(tmp_path, text, cause):
    (path := tmp_path / "deja.conf").write_text(text)
    said = check(path, 1).stderr
    assert cause in said and said.count("\n") <= 21


@pytest.mark.parametrize("sample", sorted(ROOT.glob("conf/*.conf")), ids=lambda path: path.name)
def test_sample_passes_check_which_creates_nothing(tmp_path, sample):
    for name in re.findall(r"secret-file = (\S+)", sample.read_text()):
        (tmp_path / name).write_text(f"secret of {name}")
    shutil.copy(sample, tmp_path)
    before = set(tmp_path.iterdir())
    done = check(tmp_path / sample.name)
    assert done.stdout.startswith("OK") and not done.stderr
    assert set(tmp_path.iterdir()) == before


def test_manual_has_every_flag_and_key():
    manual = (ROOT / "docs/configuration.md").read_text()
    flags = re.findall(r"^  (--[a-z-]+)", run(DEJAD, "--help").stdout, re.MULTILINE)
    keys = re.findall(r"^  ([a-z-]+)", run(DEJAD, "--help-config").stdout, re.MULTILINE)
    assert "--listen" in flags and "mov-threshold" in keys
    assert [name for name in flags + keys if not re.search(f"`{name}[` ]", manual)] == []
