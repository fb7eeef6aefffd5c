"""deja lab, and reloads."""

import pytest

from harness import KiB, wait_for
from lab_rig import DENIED, GOLDEN, MACHINES, MACS, changed

DATA = b"package!" * 1024
UPDATED = changed(GOLDEN, 64 * KiB, DATA)


def test_list_shows_image_state_and_bytes_written(lab):
    session = lab.boot("ann").put(0, DATA * 8)
    ann, bob = lab.machines()["ann"], lab.machines()["bob"]
    assert (ann["image"], ann["version"], ann["state"]) == ("debian", 1, "running")
    assert 64 * KiB <= ann["written_bytes"] <= 96 * KiB
    assert (bob["version"], bob["state"], bob["written_bytes"]) == (None, "off", 0)
    assert lab.run("list").stdout.splitlines()[1].split()[:7] == [
        "ann", MACS["ann"], "-", "debian", "1", "no", "running"]
    lab.run("disconnect", "ann")
    assert session.is_closed()


def test_add_and_remove(lab):
    name, mac = "Salle é ${x} && shell", "52:54:00:00:01:01"
    lab.run("add", name, "5254.0000.0101", "--keep")
    assert "already has the mac" in lab.refusal("add", "twin", mac)
    assert "other settings" in lab.refusal("add", "ANN", "52:54:00:00:01:02")
    assert "no [image other]" in lab.refusal("add", "new", "52:54:00:00:01:02", "--image", "other")
    assert "control character" in lab.refusal("add", "a\nb", "52:54:00:00:01:02")
    assert "in the config" in lab.refusal("remove", "ann")
    lab.daemon.restart()

    script = lab.script(mac)
    assert "$" not in script.text and "&" not in script.text
    session = script.log_in().put(0, DATA)
    assert "in use" in lab.refusal("remove", name, "--yes")
    lab.power_off(name, session)
    assert "destroys the kept writes" in lab.refusal("remove", name)
    assert name in lab.machines()
    lab.run("remove", name, input="y\n")
    assert set(lab.machines()) == set(MACS) and "not in the lab" in lab.get(f"/boot/{mac}")
    assert not list(lab.folder.glob("machines/*.overlay"))

    lab.run("add", name, mac)
    assert script.refusal() == DENIED
    assert lab.boot(mac).contents() == GOLDEN


CLEAN = "name,mac\npc1,52:54:00:00:01:01\nZoë 2,52:54:00:00:01:02\n"


@pytest.mark.parametrize("saved", [
    CLEAN.encode("utf-8-sig"),
    CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "sep=;\r\n52-54-00-00-01-01; pc1\r\n;\r\n5254.0000.0102 ;Zoë 2;".encode(),
    'Room 12,,\n\nNotes,MAC Address,Host Name\n"a, ""b""\nc",="525400000101",pc1\n'
    ',525400000102,"Zoë 2"'.encode(),
], ids=["bom", "utf16-tabs", "no-header", "title-and-quotes"])
def test_import_as_spreadsheets_save_it(lab, tmp_path, saved):
    (tmp_path / "room.csv").write_bytes(saved)
    assert "Added 2 machines" in lab.run("import", tmp_path / "room.csv").stdout
    assert "Added 0 machines; 2 were" in lab.run("import", "-", input=CLEAN).stdout


def test_an_import_is_all_or_nothing(lab, tmp_path):
    for saved, complaint in [
            (CLEAN + "pc3,5.254E+11\n", ":4: mac '5.254E+11'"),
            (CLEAN + "pc3,\n", ":4: mac ''"),
            (CLEAN + "pc3,52:54:00:00:01:01\n", "line 4: machine pc3: machine pc1 already has"),
            (CLEAN + "PC1,52:54:00:00:01:03\n", "line 4: machine PC1: there is already"),
            (CLEAN + '"pc3,52:54:00:00:01:03\n', ":4: a quote"),
            ("pc0,52:54\npc1,52:54:00:00:01:01\n", ":1: this is neither"),
            ("pc1,52:54:00:00:01:01,yes\n", "header"),
            ("name,mac,keep\npc1,52:54:00:00:01:01,perhaps\n", ":2: keep perhaps"),
            ("", "no row")]:
        assert complaint in lab.refusal("import", "-", input=saved)
    (tmp_path / "latin.csv").write_bytes(CLEAN.encode("cp1252"))
    assert "save the file as UTF-8" in lab.refusal("import", tmp_path / "latin.csv")
    (tmp_path / "room.xlsx").write_bytes(b"PK\3\4\x14\0")
    assert "save a list as CSV" in lab.refusal("import", tmp_path / "room.xlsx")
    assert set(lab.machines()) == set(MACS)


def test_import_of_a_large_lab(lab):
    rows = [f"pc{i},5254000{i + 0x10000:05x},yes,10.0.{i >> 8}.{i & 255}\n" for i in range(4094)]
    assert "limit of 4096" in lab.refusal("import", "-", input="name,mac,keep,ip\n" + "".join(rows))
    lab.run("import", "-", input="name,mac,keep,ip\n" + "".join(rows[:1000]))
    machines = lab.machines()
    assert (len(machines), machines["pc999"]["address"]) == (1003, "10.0.3.231")
    assert machines["pc999"]["keep"]


def test_reset_asks_first_and_spares_a_disk_in_use(lab):
    script = lab.script("kim")
    session = script.log_in().put(64 * KiB, DATA)
    assert "in use" in lab.refusal("reset", "kim", "--yes")
    lab.power_off("kim", session)
    for answer in "", "n\n", "yesterday\n":
        assert "destroys the kept writes" in lab.refusal("reset", "kim", input=answer)
    session = script.log_in()
    assert session.contents() == UPDATED
    lab.power_off("kim", session)

    lab.leave_writes("ann", 0, DATA)
    lab.run("reset", "ann")
    lab.run("reset", "kim", "--yes")
    assert script.refusal() == DENIED
    assert lab.boot("kim").contents() == GOLDEN
    assert "no machine" in lab.refusal("reset", "nobody")


def test_export(lab, tmp_path):
    image = tmp_path / "exported.img"
    assert "no disk" in lab.refusal("export", "ann", image)
    script = lab.script("ann")
    session = script.log_in().put(64 * KiB, DATA)
    assert "in use" in lab.refusal("export", "ann", image)
    lab.power_off("ann", session)
    assert "File exists" in lab.refusal("export", "ann", lab.golden)
    lab.run("export", "ann", image)
    assert image.read_bytes() == script.log_in().contents() == UPDATED
    assert list(tmp_path.glob("exported*")) == [image]


def test_promote_roll_back_and_drop(lab):
    script = lab.script("bob")
    running = script.log_in()
    lab.power_off("kim", lab.boot("kim"))
    assert "in use" in lab.refusal("promote", "bob")
    lab.leave_writes("ann", 64 * KiB, DATA)
    assert "version 2" in lab.run("promote", "ann").stdout

    assert running.contents() == GOLDEN
    lab.daemon.restart()
    assert script.log_in().contents() == GOLDEN
    running = lab.boot("bob")
    assert running.contents() == UPDATED
    lab.leave_writes("kim", 0, DATA)

    lab.run("rollback", "debian")
    assert "first version" in lab.refusal("rollback", "debian")
    assert running.contents() == UPDATED
    assert lab.boot("bob").contents() == GOLDEN
    kim = lab.boot("kim")
    assert kim.contents() == changed(UPDATED, 0, DATA)
    assert "in use by machine kim" in lab.refusal("drop", "debian", "2", "--yes")
    assert "No promoted version" in lab.run("drop", "debian").stdout
    lab.power_off("kim", kim)

    lab.run("promote", "kim")
    lab.run("reset", "kim", "--yes")
    assert "current" in lab.refusal("drop", "debian", "3", "--yes")
    assert "deletes 1 version" in lab.refusal("drop", "debian")
    assert lab.versions() == (3, [1, 2, 3])
    assert "version 1" in lab.run("rollback", "debian").stdout
    lab.run("rollback", "debian", "3")
    lab.run("drop", "debian", "--yes")
    assert lab.versions() == (3, [1, 3]) and "images/debian.2.img" not in lab.files()
    assert "no version 2" in lab.refusal("rollback", "debian", "2")
    assert lab.boot("ann").contents() == changed(UPDATED, 0, DATA)
    assert lab.golden.read_bytes() == GOLDEN


def test_dnsmasq_and_usage_refusals(lab):
    assert "--range" in lab.run("dnsmasq", status=2).stderr
    assert "rising" in lab.run("dnsmasq", "--range", "127.0.0.9,127.0.0.2", status=2).stderr
    assert "not in the network" in lab.refusal("dnsmasq", "--range", "192.0.2.2,192.0.2.9")
    lab.run("add", "tied", "52:54:00:00:01:01", "--address", "127.0.0.77")
    assert "dhcp-host=52:54:00:00:01:01,127.0.0.77," in lab.run(
        "dnsmasq", "--range", "127.0.0.2,127.0.0.9").stdout
    for words in ["nonsense"], ["add", "pc"], ["list", "--yes"], ["rollback", "debian", "x"]:
        lab.run(*words, status=2)


def reload(lab, machines, **options):
    lab.daemon.write_config(lab.config(machines))
    done = lab.daemon.deja("reload", **options)
    return done.stdout + done.stderr


def test_a_reload_adds_and_removes_machines_and_destroys_nothing(lab):
    ann, kim = lab.boot("ann").put(64 * KiB, DATA), lab.boot("kim").put(64 * KiB, DATA)
    without_kim = MACHINES[:MACHINES.index("[machine kim]")]
    new = "[machine new]\nmac = 52:54:00:00:01:01\n"
    assert "already has" in reload(lab, without_kim + new + new.replace("new", "twin"), status=1)
    assert set(lab.machines()) == set(MACS) and kim.contents() == UPDATED

    reload(lab, without_kim + new)
    assert kim.is_closed() and lab.machines()["kim"]["state"] == "unlisted"
    assert lab.boot("52:54:00:00:01:01").contents() == GOLDEN
    reload(lab, MACHINES)
    assert lab.boot("kim").contents() == ann.contents() == UPDATED

    wait_for(lambda: lab.run("remove", "new", "--yes", status=None).returncode == 0, "removal")
    assert set(lab.machines()) == set(MACS)
    lab.http_port += 1
    assert "needs a restart" in reload(lab, MACHINES, status=1)


def test_a_reload_changes_the_image_for_the_next_boot(lab, tmp_path):
    running = lab.boot("ann")
    lab.golden = tmp_path / "second.img"
    lab.golden.write_bytes(UPDATED + DATA)
    reload(lab, MACHINES)
    assert lab.boot("bob").read(0, len(UPDATED + DATA)) == UPDATED + DATA
    assert running.contents() == GOLDEN
    assert lab.boot("ann").contents() == UPDATED
