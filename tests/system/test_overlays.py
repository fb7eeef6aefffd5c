"""LUNs with `base`, and `deja overlay`."""

import json
import os
import random
import shutil

import pytest

from harness import DEJA, GiB, KiB, MiB, ROOT, run
from harness.libiscsi import Lun, ScsiError

SAMPLE = ROOT / "tests/samples/overlay-v1"
RAW_SAMPLE = ROOT / "tests/samples/raw-v1.raw"


def config(*luns):
    return "[target t]\n" + "".join(f"[lun l{i}]\n{lun}\n" for i, lun in enumerate(luns))


def overlay(name="a.ovl", more=""):
    return f"path = {name}\nbase = base.img\n{more}"


def refusal(daemon):
    """What the stopped daemon says when it does not start again."""
    return run(*daemon.command, cwd=daemon.folder, status=1, timeout=30).stderr


def tool(folder, *arguments, status=0):
    done = run(DEJA, "overlay", *arguments, cwd=folder, status=status)
    return done.stdout + done.stderr


def used_bytes(path):
    return path.stat().st_blocks * 512


def read(daemon, lun=0):
    with Lun(daemon.url(lun)) as session:
        return session.read()


@pytest.fixture
def base(disk):
    return disk("base.img", 2 * MiB, seed=1)


@pytest.fixture
def written(dejad, base):
    """A running daemon with one overlay that was written to, and what its disk holds."""
    daemon = dejad(config=config(overlay()))
    with Lun(daemon.url()) as lun:
        lun.write(4 * KiB, b"w" * 512)
        return daemon, lun.read()


@pytest.mark.parametrize("block, write, tail", [(4096, "through", 0), (4096, "back", 1536),
                                                (512, "through", 512)])
def test_random_work_matches_a_copy(dejad, disk, tmp_path, block, write, tail):
    base = disk("base.img", MiB + tail, seed=1)
    original, rng = base.read_bytes(), random.Random(2)
    daemon = dejad("--set", f"cache.block={block}", "--cache", "512K", config=config(
        overlay(more=f"size = 1280K\nwrite = {write}"), overlay("b.ovl")))
    copy = bytearray(original.ljust(1280 * KiB, b"\0"))
    for _ in range(2):
        with Lun(daemon.url()) as lun:
            for _ in range(40):
                size = 512 * rng.choice([1, 3, 8, 21, 64])
                at = rng.choice([512 * rng.randrange((len(copy) - size) // 512), MiB - 512])
                data = rng.choice([None, rng.randbytes(size), original[at:at + size]])
                if data:
                    lun.write(at, data)
                else:
                    lun.unmap(at, size)
                copy[at:at + len(data or bytes(size))] = data or bytes(size)
            assert lun.read() == copy
        daemon.restart()
        assert read(daemon) == copy
    assert read(daemon, 1) == original == base.read_bytes()
    daemon.stop()
    tool(tmp_path, "export", base, "a.ovl", "out.img")
    assert (tmp_path / "out.img").read_bytes() == copy


def test_overlays_share_loads_and_store_no_equal_write(dejad, base, tmp_path):
    daemon = dejad(config=config(overlay(), overlay("b.ovl")))
    assert read(daemon, 0) == read(daemon, 1) == base.read_bytes()
    with Lun(daemon.url(1)) as lun:
        lun.write(0, base.read_bytes())
    totals = daemon.stats()["total"]
    assert (totals["backend_read_bytes"], totals["backend_write_bytes"]) == (2 * MiB, 0)
    assert used_bytes(tmp_path / "b.ovl") < 64 * KiB


def test_discarding_a_large_disk_takes_little_space(dejad, base, tmp_path):
    os.truncate(base, 1024 * GiB)
    daemon = dejad(config=config(overlay()))
    with Lun(daemon.url()) as lun:
        for at in range(0, 64 * GiB, 256 * MiB):
            lun.unmap(at, 256 * MiB)
    daemon.restart()
    with Lun(daemon.url()) as lun:
        assert lun.read(0, 2 * MiB) == bytes(2 * MiB)
    assert "base replaced  64 GiB" in tool(tmp_path, "info", "a.ovl")
    assert used_bytes(tmp_path / "a.ovl") < 64 * KiB


def test_growth(written):
    daemon, held = written
    daemon.write_config(config(overlay(more="size = 3M")))
    daemon.restart()
    with Lun(daemon.url()) as lun:
        lun.write(3 * MiB - 512, b"e" * 512)
    daemon.write_config(config(overlay(more="read-only = yes")))
    assert read(daemon.restart()) == held + bytes(MiB - 512) + b"e" * 512


def change_in_place(base):
    before = base.stat()
    with open(base, "r+b") as file:
        file.seek(MiB + 77)
        file.write(b"changed")
    os.utime(base, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace_with_copy(base):
    os.replace(shutil.copy(base, f"{base}.new"), base)


def replace_with_other(base):
    replace_with_copy(base)
    change_in_place(base)


@pytest.mark.parametrize("end", ["stop", "kill"])
@pytest.mark.parametrize("change", [change_in_place, replace_with_other,
                                    lambda base: os.truncate(base, 3 * MiB)])
def test_changed_base_is_refused(written, base, tmp_path, end, change):
    daemon, _ = written
    getattr(daemon, end)()
    kept = (tmp_path / "a.ovl").read_bytes()
    change(base)
    said = refusal(daemon)
    assert "base.img was changed" in said and "remove the overlay" in said
    tool(tmp_path, "export", base, "a.ovl", "out.img", status=1)
    if end == "stop":
        assert "other bytes" in tool(tmp_path, "adopt", base, "a.ovl", status=1)
    assert (tmp_path / "a.ovl").read_bytes() == kept and not (tmp_path / "out.img").exists()


@pytest.mark.parametrize("touch", [replace_with_copy, lambda base: base.chmod(0o400),
                                   lambda base: os.link(base, f"{base}.link")])
def test_same_bytes_are_accepted_by_their_digest(written, base, touch):
    daemon, held = written
    daemon.stop()
    touch(base)
    assert read(daemon.start()) == held
    assert daemon.restart().log.count("reading the base") == 1


def test_holes_make_no_difference_to_the_digest(dejad, base):
    os.truncate(base, 7 * MiB + 512)
    daemon = dejad(config=config(overlay()))
    daemon.stop()
    base.write_bytes(base.read_bytes())
    assert read(daemon.start()) == base.read_bytes()


def test_adopt_without_a_digest(written, base, tmp_path):
    daemon, held = written
    assert "locked" in tool(tmp_path, "adopt", base, "a.ovl", status=1)
    daemon.kill()
    replace_with_copy(base)
    assert "deja overlay adopt" in refusal(daemon)
    assert "not recorded" in tool(tmp_path, "info", "a.ovl")
    tool(tmp_path, "adopt", base, "a.ovl")
    assert "not recorded" not in tool(tmp_path, "info", "a.ovl")
    assert read(daemon.start()) == held


def test_base_written_while_in_use_is_not_served(dejad, base):
    daemon = dejad(config=config(overlay()))
    with Lun(daemon.url()) as lun:
        base.write_bytes(bytes(2 * MiB))
        with pytest.raises(ScsiError):
            lun.read(0, 4 * KiB)
    assert "changed while in use" in daemon.log


@pytest.mark.parametrize("luns, cause", [
    ([overlay("plain.img")], "not an overlay"),
    (["path = a.ovl"], "is an overlay"),
    (["path = b.ovl\nbase = a.ovl"], "overlay itself"),
    (["path = b.ovl\nbase = nothing.img"], "No such file"),
    ([overlay("base.img")], "nothing may write"),
    ([overlay("b.ovl"), "path = base.img"], "nothing may write"),
    (["path = base.img", overlay("b.ovl")], "can write to it"),
    ([overlay("b.ovl"), overlay("b.ovl")], "named twice"),
])
def test_wrong_files_are_refused_untouched(written, disk, tmp_path, luns, cause):
    daemon, _ = written
    daemon.stop()
    files = [disk("plain.img", MiB, seed=3), tmp_path / "a.ovl", tmp_path / "base.img"]
    before = [file.read_bytes() for file in files]
    daemon.write_config(config(*luns))
    assert cause in refusal(daemon)
    assert [file.read_bytes() for file in files] == before and not (tmp_path / "b.ovl").exists()


def test_damaged_overlay_is_refused(written, tmp_path):
    daemon, _ = written
    daemon.stop()
    path = tmp_path / "a.ovl"
    whole = path.read_bytes()
    path.write_bytes(whole[:-512])
    assert "cut short" in refusal(daemon)
    path.write_bytes(whole[:30] + b"x" + whole[31:])
    assert "damaged" in refusal(daemon)


def test_base_may_be_a_read_only_lun_and_is_locked(dejad, base):
    daemon = dejad(config=config(overlay(), "path = base.img\nread-only = yes"))
    assert read(daemon, 0) == read(daemon, 1)
    daemon.write_config(config(overlay()))
    daemon.restart()
    assert "lock" in run("qemu-io", "-f", "raw", "-c", "write 0 512", base, status=1).stderr


def test_guest_may_write_an_overlay_onto_a_plain_disk(dejad, disk):
    daemon = dejad("--set", "lun.serial=given", disk())
    with Lun(daemon.url()) as lun:
        lun.write(0, SAMPLE.read_bytes())
    daemon.kill()
    assert read(daemon.start()).startswith(SAMPLE.read_bytes())
    note, = daemon.state.glob("luns/*.raw")
    assert note.read_text().split("/")[0] == RAW_SAMPLE.read_text().split("/")[0]


def test_export_is_sparse_and_overwrites_nothing(written, base, tmp_path):
    daemon, held = written
    with Lun(daemon.url()) as lun:
        lun.unmap(512 * KiB, 1536 * KiB)
    daemon.write_config(config(overlay(more="size = 1G")))
    daemon.restart().stop()
    assert "exists" in tool(tmp_path, "export", base, "a.ovl", base, status=1)
    tool(tmp_path, "export", base, "a.ovl", "out.img")
    image = tmp_path / "out.img"
    assert image.stat().st_size == GiB and used_bytes(image) < MiB
    with open(image, "rb") as file:
        assert file.read(3 * MiB) == held[:512 * KiB].ljust(3 * MiB, b"\0")


def test_version_1_sample(dejad, tmp_path):
    """It has a write to sector 9 and an unmapped sector 17, on a base of 64 KiB of `b`."""
    (tmp_path / "base.img").write_bytes(b"b" * 64 * KiB)
    shutil.copy(SAMPLE, tmp_path / "a.ovl")
    sectors = [{9: b"w", 17: b"\0"}.get(sector, b"b") * 512 for sector in range(128)]
    assert read(dejad(config=config(overlay()))) == b"".join(sectors)


def test_info_takes_json_on_either_side(dejad, base, tmp_path):
    with Lun(dejad(config=config(overlay(more="size = 3M"))).url()) as lun:
        lun.write(0, b"x" * 4096)
    for arguments in ("--json", "a.ovl"), ("a.ovl", "--json"):
        assert json.loads(tool(tmp_path, "info", *arguments)) == {
            "version": 1, "size_bytes": 3 * MiB, "base_bytes": 2 * MiB, "replaced_bytes": 4096,
            "digest_recorded": False}
    tool(tmp_path, "info", "--json", status=2)


def test_an_overlay_in_place_of_its_base_is_pointed_out(base, tmp_path):
    shutil.copy(SAMPLE, tmp_path / "a.ovl")
    assert "name its base first" in tool(tmp_path, "export", "a.ovl", base, "out.img", status=1)
