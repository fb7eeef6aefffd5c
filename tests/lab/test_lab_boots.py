"""Scripts, secrets, and when a disk is reset and when it never is."""

import shutil
import socket
import stat
import urllib.error
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import DEJAD, KiB, ROOT, run, wait_for
from harness.initiator import Initiator
from harness.libiscsi import Lun
from lab_rig import CONFIG, DENIED, GOLDEN, MACHINES, MACS, UNAVAILABLE, Lab, changed

DATA = b"written!" * 1024
WRITTEN = changed(GOLDEN, 4 * KiB, DATA)


def test_libiscsi_boots_from_a_script_and_machines_share_the_cache(lab):
    for name in "ann", "bob":
        script = lab.script(name)
        assert script.text.startswith("#!ipxe\n")
        url = f"iscsi://{script.user}%{script.secret}@{script.host}:{script.port}/{script.target}/0"
        with Lun(url, script.initiator) as disk:
            assert disk.read() == GOLDEN
            disk.write(4 * KiB, DATA)
            assert disk.read() == WRITTEN
    stats = lab.daemon.stats()
    assert stats["luns"]["lab/bob"]["backend_read_bytes"] == 0
    assert stats["total"]["backend_read_bytes"] == len(GOLDEN)
    assert lab.golden.read_bytes() == GOLDEN


def test_spellings_of_a_mac(lab):
    target = lab.script("ann").target
    for mac in ["52-54-00-00-00-0A", "5254.0000.000a", "52540000000A", "525400-00000a",
                "52:54:0:0:0:a", "52%3A54%3A00%3A00%3A00%3A0a", "52:54:00:00:00:0a?x=1"]:
        assert lab.script(mac).target == target
    for mac in ["", "52:54:00:00:00", "52:54:00:00:00:0a:00", "52:54-00:00:00:0a", "5254000000a",
                "52:54:00:00:00:0a%0Ashell", "ff:ff:ff:ff:ff:ff", "../boot"]:
        with pytest.raises(urllib.error.HTTPError, match="404") as refusal:
            lab.get(f"/boot/{mac}")
        assert b"shell" not in refusal.value.read()


def test_an_unknown_machine_is_told_what_to_do(lab):
    text = lab.get("/boot/52-54-00-AA-BB-CC")
    assert text.startswith("#!ipxe\n") and "sanboot" not in text and "password" not in text
    assert "deja lab add NAME 52:54:00:aa:bb:cc" in text
    assert "52:54:00:aa:bb:cc" in lab.daemon.log


def test_a_secret_opens_no_other_disk_and_is_never_shown(lab):
    ann, bob = lab.script("ann"), lab.script("bob")
    running = bob.log_in().put(4 * KiB, DATA)
    assert len({ann.secret, bob.secret, ann.target, bob.target, ann.initiator, bob.initiator}) == 6
    assert bob.refusal(secret=ann.secret) == DENIED
    assert bob.refusal(user=lab.script("bob").user, secret=ann.secret) == DENIED
    for user in "bob", "boot-", "boot-0", "boot--1", f"boot-{2**62}", "boot-" + "1" * 100:
        assert bob.refusal(user=user) == DENIED
    assert Initiator(bob.port, bob.target).try_login().login_status == DENIED
    assert running.contents() == WRITTEN
    assert Initiator(bob.port, None).login().text(SendTargets="All") == []

    shown = lab.daemon.log + str(lab.report()) + str(lab.daemon.stats())
    assert ann.secret not in shown and bob.secret not in shown
    assert all(not stat.S_IMODE(path.stat().st_mode) & 0o077 for path in lab.folder.rglob("*"))


def test_a_running_machine_never_loses_its_writes(lab):
    script = lab.script("ann")
    firmware = script.log_in().put(4 * KiB, DATA)
    system = script.log_in()
    assert system.contents() == firmware.contents() == WRITTEN

    lab.script("ann").prove().close()
    assert system.contents() == WRITTEN

    firmware.close()
    lab.power_off("ann", system)
    lab.script("ann")
    assert script.log_in().contents() == WRITTEN

    for end in lab.daemon.stop, lab.daemon.kill:
        end()
        lab.daemon.start()
        lab.script("ann")
        assert script.log_in().contents() == WRITTEN


def test_a_new_boot_is_clean_and_ends_the_old_one(lab):
    unused, old = lab.script("ann"), lab.script("ann")
    running, half_way = old.log_in().put(4 * KiB, DATA), old.prove()
    running.start_write(0, 64 * KiB, DATA)
    running.receive()
    other = lab.boot("bob").put(4 * KiB, DATA)

    new = lab.boot("ann")
    assert new.contents() == GOLDEN
    assert running.is_closed()
    new.put(0, DATA)
    assert half_way.try_login().login_status == old.refusal() == unused.refusal() == DENIED
    assert new.contents() == changed(GOLDEN, 0, DATA)
    assert other.contents() == WRITTEN
    assert lab.files().count("machines/ann.N.overlay") == 1

    later = lab.script("ann")
    lab.daemon.restart()
    assert old.refusal() == DENIED
    assert later.log_in().contents() == GOLDEN


def test_logins_of_one_boot_at_once_reset_only_once(lab):
    lab.leave_writes("ann", 512 * KiB, DATA)
    script = lab.script("ann")
    with ThreadPoolExecutor(8) as pool:
        sessions = list(pool.map(lambda i: script.log_in().put(i * len(DATA), DATA), range(8)))
    assert sessions[0].contents() == changed(GOLDEN, 0, DATA * 8)


def test_keep_yes_keeps_across_boots(lab):
    old = lab.leave_writes("kim", 4 * KiB, DATA)
    assert lab.boot("kim").contents() == WRITTEN
    lab.daemon.restart()
    assert lab.machines()["kim"]["written_bytes"] >= len(DATA)
    assert old.refusal() == DENIED
    assert lab.boot("kim").contents() == WRITTEN


def test_a_tied_machine_is_served_only_at_its_address(lab):
    lab.run("add", "tied", "52:54:00:00:01:01", "--address", "127.0.0.1")
    lab.run("add", "elsewhere", "52:54:00:00:01:02", "--address", "127.0.0.2")
    text = lab.get("/boot/52:54:00:00:01:02")
    assert "tied to another address" in text and "password" not in text
    script = lab.script("52:54:00:00:01:01")
    with pytest.raises(KeyError, match="AuthMethod"):
        script.log_in(source="127.0.0.2")
    assert "allow list" in lab.daemon.log
    assert script.log_in().contents() == GOLDEN


def test_a_changed_image_is_never_mixed_with_old_writes(lab):
    running = lab.leave_writes("ann", 4 * KiB, DATA)
    lab.leave_writes("kim", 4 * KiB, DATA)
    lab.daemon.stop()
    lab.golden.write_bytes(GOLDEN[::-1])
    lab.daemon.start()
    assert running.refusal() == lab.script("kim").refusal() == UNAVAILABLE
    assert "changed" in lab.machines()["kim"]["fault"] and "changed" in lab.daemon.log
    assert lab.boot("ann").contents() == GOLDEN[::-1]

    lab.daemon.stop()
    lab.golden.write_bytes(GOLDEN)
    lab.daemon.start()
    assert lab.boot("kim").contents() == WRITTEN


def test_a_kept_disk_that_is_missing_is_not_replaced(lab):
    lab.leave_writes("kim", 0, DATA)
    lab.daemon.stop()
    next(lab.folder.glob("machines/kim.*.overlay")).unlink()
    lab.daemon.start()
    assert lab.script("kim").refusal() == UNAVAILABLE
    assert "No such file" in lab.run("list").stdout
    assert lab.boot("ann").contents() == GOLDEN


def test_machines_boot_again_after_one_has_filled_the_file_system(dejad, tmp_path, namespace):
    namespace.add_small_disk(tmp_path / "small", 256 * KiB)
    lab = Lab(lambda **options: dejad("--state", tmp_path / "small", **options), tmp_path,
              wrapper=namespace.mounts_wrapper)
    lab.power_off("kim", lab.boot("kim"))
    session = lab.boot("ann")
    with pytest.raises(AssertionError):
        for offset in range(0, len(GOLDEN), 4 * KiB):
            session.put(offset, DATA[:4 * KiB])
    assert lab.script("kim").refusal() == UNAVAILABLE
    assert lab.boot("ann").contents() == GOLDEN
    assert lab.boot("kim").contents() == GOLDEN


@pytest.mark.parametrize("machines, complaint", [
    ("[machine a]\n", ":6: machine a needs `mac"),
    ("[machine a]\nmac = 52:54\n", ":7: mac = 52:54: it must be a MAC"),
    (f"[machine a]\nmac = {MACS['ann']}\nimage = other\n", ":6: machine a: the config has no [im"),
    (f"[machine a]\nmac = {MACS['ann']}\naddress = 10.0.0.0/8\n", ":8: address = 10.0.0.0/8: it"),
    (MACHINES + "[machine b]\nmac = 5254.0000.000A\n", "machine ann already has the mac"),
    (MACHINES + "[image second]\npath = golden.img\n", "several images"),
    ("[image second]\npath = missing.img\n", ":7: cannot use"),
    ("[machine a b]\nmac = 525400000001\n[machine a_b]\nmac = 525400000002\n", "punctuation"),
])
def test_faults_in_the_config(tmp_path, machines, complaint):
    (tmp_path / "golden.img").write_bytes(GOLDEN)
    config = tmp_path / "lab.conf"
    config.write_text(CONFIG.format(http_port=0, golden="golden.img") + machines)
    state = tmp_path / "state"
    assert complaint in run(DEJAD, "--check", "--config", config, "--state", state, status=1).stderr
    assert not state.exists()


def test_stored_samples_are_read_and_damage_is_refused(lab):
    lab.daemon.stop()
    catalog, record = lab.folder / "catalog.json", lab.folder / "machines/room-1.json"
    shutil.copy(ROOT / "tests/samples/lab-catalog-v1.json", catalog)
    shutil.copy(ROOT / "tests/samples/lab-machine-v1.json", record)
    lab.daemon.start()
    machine = lab.machines()["Room 1"]
    assert (machine["keep"], machine["version"], lab.versions()) == (True, 2, (3, [1, 2, 3]))
    assert lab.script(machine["mac"]).secret == "irpalu0oFXmSz_G."
    lab.daemon.stop()

    for path in catalog, record:
        good = path.read_text()
        for bad, complaint in [(good[:-9], "damaged"), ("", "damaged"),
                               (good.replace('"version": 1', '"version": 2', 1), "later version")]:
            path.write_text(bad)
            assert complaint in run(*lab.daemon.command, status=1).stderr
        path.write_text(good)
    catalog.unlink()
    assert "catalog.json is missing" in run(*lab.daemon.command, status=1).stderr


def exchange(lab, request):
    with socket.create_connection(("127.0.0.1", lab.http_port), 30) as client:
        client.sendall(request)
        return client.recv(4096)


def test_http_refuses_what_is_past_its_limits(lab):
    assert b" 405 " in exchange(lab, b"POST /boot/x HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n")
    assert b" 404 " in exchange(lab, b"GET /metrics HTTP/1.0\r\n\r\n")
    assert b" 414 " in exchange(lab, b"GET /" + b"a" * 17 * KiB)
    assert b" 431 " in exchange(lab, b"GET / HTTP/1.1\r\nX: " + b"a" * 17 * KiB)

    idle = [socket.create_connection(("127.0.0.1", lab.http_port), 5) for _ in range(600)]
    assert lab.boot("ann").contents() == GOLDEN
    assert idle[0].recv(1) == b""
    lab.daemon.stop()
    assert idle[-1].recv(1) == b""
    for client in idle:
        client.close()


@pytest.mark.slow
def test_http_hangs_up_on_a_request_that_drips(lab):
    with socket.create_connection(("127.0.0.1", lab.http_port), 0.5) as client:
        def closed():
            try:
                client.sendall(b"G")
                return not client.recv(1)
            except TimeoutError:
                return False
            except ConnectionError:
                return True

        wait_for(closed, "the deadline", 30)
