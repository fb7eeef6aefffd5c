"""Linux with open-iscsi, in a QEMU guest. The commands are those of docs/connecting.md."""

import json
import re
import tarfile
import time

import pytest

from harness import DEJA, DEJAD, MiB, Namespace, free_port, run, wait_for
from harness.capture import Capture
from harness.guest import Guest, accelerator, direct_boot
from harness.package import built_package
from harness.tgt import tgt

pytestmark = pytest.mark.guest

SERVER, SECOND_PATH, CLIENT = "192.0.2.1", "192.0.2.2", "192.0.2.10"
IQN = "iqn.2026-01.test.deja:linux"
NODE = f"iscsiadm -m node -T {IQN}"

CONFIG = f"""
[server]
listen = 0.0.0.0:@PORT@
[cache]
size = 32M
[target linux]
iqn = {IQN}
chap-user = client
chap-secret = the-clients-secret
mutual-user = server
mutual-secret = the-servers-secret
[lun disk]
path = {{path}}
write = {{write}}
"""

MUTUAL_CHAP = {
    "node.session.auth.authmethod": "CHAP",
    "node.session.auth.username": "client",
    "node.session.auth.password": "the-clients-secret",
    "node.session.auth.username_in": "server",
    "node.session.auth.password_in": "the-servers-secret",
}
DIGESTS = {
    "node.conn[0].iscsi.HeaderDigest": "CRC32C",
    "node.conn[0].iscsi.DataDigest": "CRC32C",
}

NETWORK = f"""
printf '[Match]\\nName=e*\\n[Network]\\nAddress={CLIENT}/24\\nLinkLocalAddressing=no\\n' \\
    >/etc/systemd/network/test.network
systemctl enable --now systemd-networkd
/lib/systemd/systemd-networkd-wait-online
"""

FIO = ("fio --name=check --directory=/mnt --size=24M --rw=randwrite --bsrange=512-256k"
       " --ioengine=libaio --iodepth=16 --direct=1 --verify=crc32c --verify_fatal=1"
       " --verify_state_save=0 --randseed=1")

# What the kernel says of any disk, at a level or in words that would otherwise count.
ROUTINE = re.compile(r"Power-on or device reset occurred")
LOST_CONNECTION = re.compile(r"detected conn error \(10(20|11)\)")
SUSPICIOUS = re.compile(r"error|fail|timeout|timed out|invalid|unsupported|not a multiple|assuming",
                        re.IGNORECASE)


@pytest.fixture(scope="module")
def network():
    with Namespace() as namespace:
        namespace.add_tap("tap0", f"{SERVER}/24", f"{SECOND_PATH}/24")
        yield namespace


@pytest.fixture(scope="module")
def booted(network, tmp_path_factory):
    with Guest(tmp_path_factory.mktemp("guest"), network, "tap0", direct_boot()) as guest:
        guest.wait_until_booted()
        guest.run(NETWORK)
        yield guest


@pytest.fixture
def guest(booted, dejad):
    """Asks for dejad, so that it lets go of the disk before the daemon stops."""
    booted.run("dmesg --clear")
    yield booted
    booted.run(f"set +e; umount /mnt; multipath -F; {NODE} --logout; {NODE} -o delete; true")


@pytest.fixture
def image(disk):
    return disk(size_bytes=256 * MiB)


@pytest.fixture
def serve(dejad, network, image):
    return lambda write, *flags: dejad(*flags, config=CONFIG.format(path=image, write=write),
                                       wrapper=network.wrapper)


def configure(guest, settings):
    pairs = " ".join(f"-n '{name}' -v {value}" for name, value in settings.items())
    guest.run(f"{NODE} -o update {pairs}")


def discover(guest, portal, options=""):
    found = guest.run(f"iscsiadm -m discovery -t sendtargets -p {portal} {options}")
    assert f"{portal},1 {IQN}" in found.splitlines()
    configure(guest, MUTUAL_CHAP)


def wait_for_device(guest, path):
    guest.run(f"until [ -b {path} ]; do sleep 0.2; done; udevadm settle")
    return path


def log_in(guest, portal):
    guest.run(f"{NODE} -p {portal} --login")
    return wait_for_device(guest, f"/dev/disk/by-path/ip-{portal}-iscsi-{IQN}-lun-0")


def complaints(guest):
    """Kernel messages about storage that are warnings or worse, or that sound like it."""
    lines = guest.run("dmesg --decode --notime --color=never").splitlines()
    storage = [line for line in lines if re.search(
        r"(?i)scsi|\bsd[a-z]?\b|connection\d|session\d|ext4|jbd2|I/O|blk_|multipath", line)]
    assert any("Attached SCSI disk" in line for line in storage), lines
    return [line for line in storage if not ROUTINE.search(line)
            and (SUSPICIOUS.search(line) or not re.match(r"\w+ *:(notice|info|debug)", line))]


def allocated_bytes(path):
    return path.stat().st_blocks * 512


def check_trimming(guest, image, figure):
    full = allocated_bytes(image)
    guest.run("rm /mnt/check.*; sync; fstrim /mnt; sync")
    trimmed = allocated_bytes(image)
    figure(f"fstrim shrank the file from {full / MiB:.1f} to {trimmed / MiB:.1f} MiB")
    assert trimmed <= full - 20 * MiB


def check_reservations(guest, device):
    persist = f"sg_persist --no-inquiry {device}"
    guest.run(f"""{persist} --out --register --param-sark=0xdeca
                  {persist} --out --reserve --param-rk=0xdeca --prout-type=1""")
    assert "0xdeca" in guest.run(f"{persist} --read-keys")
    assert re.search(r"Key=0xdeca\s+.*Write Exclusive", guest.run(f"{persist} --read-reservation"))
    assert "iSCSI" in guest.run(f"{persist} --read-full-status")
    guest.run(f"""{persist} --out --release --param-rk=0xdeca --prout-type=1
                  {persist} --out --register --param-rk=0xdeca""")
    assert "NO registered reservation keys" in guest.run(f"{persist} --read-keys")


def check_replay(dejad, traces, start, end, figure):
    daemon = dejad(start)
    done = run(DEJA, "replay", traces, daemon.url(), "--destroy-data", "--json")
    daemon.stop()
    got = json.loads(done.stdout)
    assert done.stderr == "" and got["unmap_requests"] and got["flush_requests"]
    run("cmp", start, end)
    figure(f"replaying the trace's {got['requests']} requests gave an identical disk")


@pytest.mark.parametrize("write", ["through", "back"])
def test_from_discovery_to_logout(guest, serve, dejad, disk, network, image, write, tmp_path,
                                  figure):
    daemon = serve(write, "--set", "lun.trace=data")
    portal = f"{SERVER}:{daemon.port}"
    with Capture(tmp_path / "linux.pcapng", network, daemon.port) as capture:
        discover(guest, portal)
        configure(guest, DIGESTS)
        device = log_in(guest, portal)
        assert guest.run("cat /sys/class/iscsi_connection/*/{header,data}_digest") == "1\n1"
        guest.run(f"mkfs.ext4 -q {device}; mount {device} /mnt; {FIO}; sync")
        check_trimming(guest, image, figure)
        check_reservations(guest, device)
        guest.run(f"echo kept >/mnt/note; umount /mnt; {NODE} --logout")
    assert complaints(guest) == []
    figure(f"tshark decoded {capture.check(daemon)} PDUs, none malformed ({accelerator()[1]})")
    daemon.stop()
    run("e2fsck", "-fn", image)
    assert run("debugfs", "-R", "cat /note", image).stdout == "kept\n"
    check_replay(dejad, daemon.state / "traces", disk("copy.img", 256 * MiB), image, figure)


@pytest.mark.parametrize("secret", ["password", "password_in"])
def test_a_wrong_secret_on_either_side_fails_the_login(guest, serve, secret):
    discover(guest, f"{SERVER}:{serve('through').port}")
    configure(guest, {f"node.session.auth.{secret}": "not-the-right-secret"})
    assert "Could not login" in guest.run(f"! {NODE} --login")
    assert "No active sessions" in guest.run("! iscsiadm -m session")


def test_an_added_and_a_grown_lun_are_seen_in_the_same_session(guest, serve, image):
    daemon = serve("back")
    portal = f"{SERVER}:{daemon.port}"
    discover(guest, portal)
    device = log_in(guest, portal)
    # fio would split the stable name at its colons.
    on_device = FIO.replace("--directory=/mnt", f"--filename=$(readlink -f {device})")
    guest.start(f"{on_device} --size=8M --rate=,2m")
    wait_for(lambda: daemon.stats()["total"]["write_requests"], "fio to write", 120)
    daemon.write_config(CONFIG.format(path=image, write="back")
                        + "size = 320M\n[lun added]\npath = added.img\nsize = 64M\n")
    daemon.deja("reload")
    guest.finish()
    guest.run("iscsiadm -m session --rescan")
    added = wait_for_device(guest, device.replace("-lun-0", "-lun-1"))
    assert guest.run(f"blockdev --getsize64 {device} {added}") == f"{320 * MiB}\n{64 * MiB}"
    kernel = guest.run("dmesg")
    assert "Capacity data has changed" in kernel and "LUN assignments" in kernel
    assert daemon.log.count("logged in to") == 1


def test_writing_goes_on_through_kill_and_restart(guest, serve, network, image, tmp_path, figure):
    daemon = serve("through")
    portal = f"{SERVER}:{daemon.port}"
    with Capture(tmp_path / "linux.pcapng", network, daemon.port) as capture:
        discover(guest, portal)
        # No data digest: tshark guesses it from a session's first data, and after a
        # reconnection that is a write of many packets, from which it guesses wrong.
        configure(guest, {"node.conn[0].iscsi.HeaderDigest": "CRC32C"})
        device = log_in(guest, portal)
        guest.run(f"""mkfs.ext4 -q {device}; mount {device} /mnt
                      cp -r /usr/sbin /mnt; sync""")
        before = daemon.stats()["total"]["backend_write_bytes"]
        # The rate keeps it writing until the kill, however fast the machine.
        guest.start(f"{FIO} --rate=,4m")
        wait_for(lambda: daemon.stats()["total"]["backend_write_bytes"] > before + 4 * MiB,
                 "fio to write", 120)
        daemon.kill()
        killed = time.monotonic()
        daemon.start()
        wait_for(lambda: daemon.stats()["total"]["write_requests"], "the guest to return", 120)
        figure(f"writes resumed {time.monotonic() - killed:.1f} s after the kill")
        guest.finish()
        assert daemon.stats()["total"]["backend_write_bytes"] > 4 * MiB, "killed too late"
        guest.run(f"""umount /mnt; e2fsck -fn {device}; mount {device} /mnt
                      {FIO} --verify_only; diff -r --no-dereference /usr/sbin /mnt/sbin
                      umount /mnt; {NODE} --logout""")
    seen = complaints(guest)
    assert seen and [line for line in seen if not LOST_CONNECTION.search(line)] == []
    figure(f"tshark decoded {capture.check(daemon)} PDUs, none malformed")
    daemon.stop()
    run("e2fsck", "-fn", image)


def log_in_openly(guest, portal, lun):
    guest.run(f"iscsiadm -m discovery -t sendtargets -p {portal}; {NODE} --login")
    return wait_for_device(guest, f"/dev/disk/by-path/ip-{portal}-iscsi-{IQN}-lun-{lun}")


def test_a_disk_from_tgt_keeps_its_names(guest, dejad, network, image, tmp_path):
    def names(portal):
        links = guest.run(f"udevadm info -q symlink {log_in_openly(guest, portal, 1)}").split()
        return sorted(f"/dev/{link}" for link in links if "/by-id/" in link)

    config, portal = tmp_path / "targets.conf", f"{SERVER}:{free_port()}"
    config.write_text(f"<target {IQN}>\nbacking-store {image}\n</target>\n")
    with tgt(config, portal, network.wrapper):
        before = names(portal)
        guest.run(f"""mkfs.ext4 -q {before[0]}; mount {before[0]} /mnt; echo moved >/mnt/note
                      umount /mnt; {NODE} --logout; {NODE} -o delete; udevadm settle
                      test ! -e {before[0]}""")
    daemon = dejad("--listen", "0.0.0.0:@PORT@", config=run(DEJA, "import-tgt", config).stdout,
                   wrapper=network.wrapper)
    assert names(f"{SERVER}:{daemon.port}") == before
    assert guest.run(f"mount {before[0]} /mnt; cat /mnt/note") == "moved"


def fetch_libraries(guest, folder):
    """The packages of those libraries that the programs need and the guest lacks."""
    paths = set(re.findall(r"=> \S*(/\S+)", run("ldd", DEJAD, DEJA).stdout))
    owners = run("dpkg-query", "--search", *(f"*-linux-gnu{path}" for path in paths)).stdout
    present = guest.run("dpkg-query -W -f '${Package} '").split()
    run("apt-get", "download", *set(re.findall(r"(?m)^([^: ]+):", owners)) - set(present),
        cwd=folder)
    return list(folder.glob("*.deb"))


def test_the_packaged_service_starts_reloads_and_drains(guest, serve, image, tmp_path,
                                                        tmp_path_factory, figure):
    # The guest reaches nothing but us, so the packages arrive on a disk.
    with open(image, "r+b") as file, tarfile.open(fileobj=file, mode="w") as archive:
        for package in built_package(tmp_path_factory), *fetch_libraries(guest, tmp_path):
            archive.add(package, package.name)
    portal = f"{SERVER}:{serve('through').port}"
    discover(guest, portal)
    guest.run(f"""cd $(mktemp -d); tar xf {log_in(guest, portal)}; {NODE} --logout
                  {NODE} -o delete; dpkg --force-unsafe-io -i *.deb""")
    assert guest.run("systemctl show -P ActiveState deja") == "inactive", "it has no config yet"

    config, path = "/etc/deja/deja.conf", "/var/lib/deja/a.img"
    guest.run(f"""printf '%s\\n' '[target {IQN}]' '[lun a]' path={path} size=8M >{config}
                  echo write=back >>{config}
                  systemctl start deja; deja status""")
    pid = guest.run("systemctl show -P MainPID deja")
    assert guest.run(f"stat -c %U /proc/{pid}/") == "deja"
    assert "Seccomp:\t2" in guest.run(f"cat /proc/{pid}/status")
    device = log_in_openly(guest, "127.0.0.1:3260", 0)

    guest.run(f"""truncate -s 8M /var/b.img; loop=$(losetup --show -f /var/b.img)
                  udevadm settle; chown deja $loop
                  printf "[lun b]\\npath=$loop\\n" >>{config}; systemctl reload deja
                  echo nonsense >>{config}""")
    guest.run("systemctl reload deja", status=1)
    assert set(json.loads(guest.run("deja stats --json"))["luns"]) == {"a", "b"}
    assert guest.run("systemctl show -P MainPID deja") == pid

    # Nothing flushes these writes but the stop.
    guest.run(f"""head -c 1M /dev/urandom >/tmp/data; dd if=/tmp/data of={device} bs=1M oflag=direct
                  systemctl stop deja; cmp -n 1M /tmp/data {path}; journalctl --sync""")
    assert "all data is stored" in guest.run("journalctl -u deja")
    assert guest.run("systemctl show -P Result deja") == "success"
    figure(guest.run("systemd-analyze security deja | grep -o 'exposure level.*: [0-9.]*'"))
    guest.run(f"""sed -i '$d' {config}; systemctl start deja; {NODE} --logout
                  dpkg --purge deja; test -f {path}""")
    assert guest.run("systemctl show -P ActiveState deja") == "inactive"


@pytest.mark.usefixtures("time_for_reboots")
def test_two_paths_are_mounted_at_boot_and_one_can_fail(guest, serve, network):
    port = serve("through").port
    portals = [f"{address}:{port}" for address in (SERVER, SECOND_PATH)]
    for portal in portals:
        discover(guest, portal, "-o new")
    configure(guest, {"node.startup": "automatic", "node.session.timeo.replacement_timeout": 5})
    guest.run("""printf 'defaults {\\n find_multipaths yes\\n no_path_retry queue\\n}\\n' \\
                     >/etc/multipath.conf
                 systemctl restart multipathd""")
    serials = {guest.run(f"/lib/udev/scsi_id -g {log_in(guest, portal)}") for portal in portals}
    assert len(serials) == 1
    device = wait_for_device(guest, f"/dev/mapper/{serials.pop()}")
    guest.run(f"""mkfs.ext4 -q {device}
                  echo {device} /mnt ext4 _netdev,nofail 0 2 >>/etc/fstab""")

    guest.reboot()
    guest.run("until mountpoint -q /mnt; do sleep 1; done")
    assert guest.run("findmnt -no SOURCE /mnt") == device
    wait_for(lambda: guest.run("multipath -ll").count("active ready") == 2, "both paths", 120)
    assert complaints(guest) == []

    for address in (SERVER, SECOND_PATH):
        # One of the two is the path in use. The other must be back before this one goes.
        guest.run("until [ $(multipathd show paths format %t%T | grep -c activeready) = 2 ]"
                  "; do sleep 1; done")
        guest.run(f"ip route add prohibit {address}/32")
        guest.run(f"{FIO} --size=4M; ip route del prohibit {address}/32")
    guest.run(f"umount /mnt; e2fsck -fn {device}; sed -i /_netdev/d /etc/fstab")
