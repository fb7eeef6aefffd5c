"""A room of QEMU guests, booted by dnsmasq with the config that deja prints."""

import contextlib
import hashlib
import json
import subprocess
import time
from pathlib import Path

import pytest

from harness import DEJA, ROOT, run, wait_for
from harness.guest import Guest, accelerator

SERVER, OTHER_SERVER = "192.0.2.1", "192.0.2.2"
MACS = {"bios": "52:54:00:00:00:01", "uefi": "52:54:00:00:00:02"}
FIRMWARE = {
    "bios": ["-boot", "n"],
    # With no ROM, OVMF's own PXE starts, and has to fetch iPXE.
    "uefi": ["-bios", "/usr/share/ovmf/OVMF.fd", "-global", "virtio-net-pci.romfile="],
}
CONFIG = f"""
[server]
listen = 0.0.0.0:@PORT@
[lab]
listen = {SERVER}:8080
[image debian]
path = {{image}}
[machine bios]
mac = {MACS["bios"]}
[machine uefi]
mac = {MACS["uefi"]}
keep = yes
address = 192.0.2.20
"""

OTHER_DHCP = f"""
interface=other
bind-interfaces
port=0
no-ping
dhcp-ignore-clid
dhcp-range=192.0.2.100,192.0.2.150
dhcp-host={MACS["uefi"]},192.0.2.20
"""

UNUSED = ["getty.target", "timers.target", "e2scrub_reap.service", "multipathd.service",
          "multipathd.socket", "systemd-udev-trigger.service", "dev-hugepages.mount",
          "dev-mqueue.mount", "sys-kernel-debug.mount", "sys-kernel-tracing.mount"]
KERNEL_OPTIONS = " systemd.mask=".join(
    ["console=ttyS0 systemd.debug_shell=ttyS1 mitigations=off no_timer_check", *UNUSED])

INSTALL = """
mkdir -p /tmp/hello/DEBIAN /tmp/hello/usr/bin
printf 'Package: hello\\nVersion: 1\\nArchitecture: all\\nMaintainer: none\\nDescription: x\\n' \\
    >/tmp/hello/DEBIAN/control
printf '#!/bin/sh\\necho hello\\n' >/tmp/hello/usr/bin/hello
chmod 755 /tmp/hello/usr/bin/hello
dpkg-deb -Znone --build /tmp/hello
dpkg --install /tmp/hello.deb
/etc/initramfs/post-update.d/boot-partition $(uname -r) /boot/initrd.img-$(uname -r)
"""
FILES = "ls /srv"

# Asks as plain PXE firmware does, and prints the boot file that is offered.
PXE_CLIENT = """
import socket, sys
client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
client.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
client.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"other")
client.bind(("", 68))
client.settimeout(20)
header = bytes([1, 1, 6, 0]) + b"deja" + bytes([0, 0, 128, 0]) + bytes(16) + b"\2card!"
options = bytes([99, 130, 83, 99, 53, 1, 1, 93, 2, 0, int(sys.argv[1]), 60, 9]) + b"PXEClient\\xff"
client.sendto(header.ljust(236, b"\\0") + options.ljust(64, b"\\0"), ("255.255.255.255", 67))
print(client.recv(1500)[108:236].rstrip(b"\\0").decode())
"""


@pytest.fixture
def room(namespace):
    """A switch with the server on it, a port for each guest, and one for another host."""
    namespace.run("sh", "-ec", f"""
        ip link add lab address 52:54:00:00:00:ff type bridge
        ip link add other type veth peer name port
        ip address add {SERVER}/24 dev lab
        ip address add {OTHER_SERVER}/24 dev other noprefixroute
        ip link set port master lab up
        ip link set other up
        ip link set lab up
        echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore
        echo 1 >/proc/sys/net/ipv4/conf/all/accept_local""")
    return namespace


@contextlib.contextmanager
def dnsmasq(room, path, config):
    """Yields its log."""
    path.write_text(config)
    log = path.with_suffix(".log")
    with open(log, "wb") as output, subprocess.Popen(
            [*room.wrapper, "dnsmasq", "--no-daemon", f"--conf-file={path}", "--log-dhcp",
             f"--dhcp-leasefile={path}.leases"], stderr=output) as process:
        try:
            wait_for(lambda: "sockets bound" in log.read_text() or process.poll(), "dnsmasq")
            assert process.poll() is None, log.read_text()
            yield log
        finally:
            process.kill()


def printed_config(room, daemon, *options):
    return room.run(DEJA, "lab", "dnsmasq", *options,
                    "--control", daemon.control).stdout


@pytest.mark.slow
def test_dnsmasq_offers_ipxe_to_plain_firmware(room, dejad, disk, tmp_path):
    """QEMU's only network ROM for a BIOS is iPXE already, so no guest takes this step."""
    daemon = dejad(config=CONFIG.format(image=disk()), wrapper=room.wrapper)
    config = printed_config(room, daemon, "--range", "192.0.2.50,192.0.2.99")
    with dnsmasq(room, tmp_path / "dnsmasq.conf", config + "no-ping\n"):
        for architecture, name in (0, "undionly.kpxe"), (7, "snponly.efi"), (9, "snponly.efi"):
            offer = room.run("/usr/bin/python3", "-c", PXE_CLIENT, architecture)
            assert offer.stdout.strip() == name
            assert Path("/usr/lib/ipxe", name).exists()


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "blake2b").digest()


@pytest.fixture
def golden(tmp_path):
    image = tmp_path / "debian.img"
    run(ROOT / "tools/golden-image", "--size", "3G", "--kernel-options", KERNEL_OPTIONS, image,
        timeout=1500)
    yield image
    for path in tmp_path.rglob("*.img"):
        path.unlink()


@pytest.mark.guest
@pytest.mark.usefixtures("time_for_reboots")
def test_a_room_boots_keeps_promotes_and_rolls_back(room, golden, dejad, tmp_path, figure):
    """Five boots, at most two at a time. The last two have dnsmasq as a proxy."""
    before, started = digest(golden), time.monotonic()
    daemon = dejad(config=CONFIG.format(image=golden), wrapper=room.wrapper)
    for name in MACS:
        room.add_tap(name)
        room.run("ip", "link", "set", name, "master", "lab")

    def power_on(name):
        return Guest(tmp_path, room, name, FIRMWARE[name], MACS[name])

    config = printed_config(room, daemon, "--range", "192.0.2.50,192.0.2.99", "--dns", SERVER)
    with (dnsmasq(room, tmp_path / "server.conf", config) as log,
          power_on("bios") as bios, power_on("uefi") as uefi):
        guests = {"bios": bios, "uefi": uefi}
        for name, guest in guests.items():
            guest.wait_until_booted()
            assert guest.run("hostname; test -d /sys/firmware/efi && echo uefi || echo bios"
                             ).split() == [name, name]
            assert guest.run("cat /etc/resolv.conf") == f"nameserver {SERVER}"
            guest.run(f"echo mine >/srv/{name}; sync")
        assert "sent /usr/lib/ipxe/snponly.efi" in log.read_text()

        daemon.restart()
        for name, guest in guests.items():
            assert guest.run(f"echo 3 >/proc/sys/vm/drop_caches; {FILES}; cat /srv/*") == (
                f"{name}\nmine")
        uefi.run(INSTALL)
        uefi.power_off()
        daemon.deja("lab", "disconnect", "uefi")
        daemon.deja("lab", "promote", "uefi", timeout=600)
        bios.run("hello", status=127)

    with dnsmasq(room, tmp_path / "server.conf", config), power_on("bios") as bios:
        bios.wait_until_booted()
        assert bios.run(f"hello; dpkg-query -W hello; {FILES}").split() == [
            "hello", "hello", "1", "uefi"]

    daemon.deja("lab", "rollback", "debian")
    with (dnsmasq(room, tmp_path / "other.conf", OTHER_DHCP),
          dnsmasq(room, tmp_path / "proxy.conf", printed_config(room, daemon, "--proxy")),
          power_on("bios") as bios, power_on("uefi") as uefi):
        bios.wait_until_booted()
        assert bios.run(FILES) == ""
        bios.run("hello", status=127)
        uefi.wait_until_booted()
        assert uefi.run(f"hello; {FILES}").split() == ["hello", "uefi"]

    # Kept writes, and not the promoted version, are what it has booted from.
    machines = json.loads(daemon.deja("lab", "list", "--json").stdout)["machines"]
    assert [machine["version"] for machine in machines] == [1, 1]
    assert digest(golden) == before
    figure(f"five boots in {time.monotonic() - started:.0f} s, with {accelerator()[1]}")
