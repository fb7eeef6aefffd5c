"""A lab without guests: the test fetches the scripts, and logs in as the firmware would."""

import json
import random
import re
import urllib.request
from pathlib import Path

from harness import MiB, free_port, wait_for
from harness.initiator import SECTOR, Initiator

IMAGE_BYTES = 2 * MiB
GOLDEN = random.Random(6).randbytes(IMAGE_BYTES)
MACS = {"ann": "52:54:00:00:00:0a", "bob": "52:54:00:00:00:0b", "kim": "52:54:00:00:00:0c"}
DENIED, UNAVAILABLE = 0x0201, 0x0301

CONFIG = """
[lab]
listen = 127.0.0.1:{http_port}
[image debian]
path = {golden}
"""
MACHINES = f"""
[machine ann]
mac = {MACS["ann"]}
[machine bob]
mac = {MACS["bob"]}
image = debian
keep = no
[machine kim]
mac = {MACS["kim"]}
keep = yes
"""


def changed(image, offset, data):
    return image[:offset] + data + image[offset + len(data):]


class Refused(Exception):
    def __init__(self, status):
        super().__init__(f"login status {status:#06x}")
        self.status = status


class Session(Initiator):
    def contents(self):
        return self.read(0, IMAGE_BYTES)

    def put(self, offset, data):
        self.write(offset // SECTOR, data)
        return self


class Script:
    """What GET /boot/MAC answered. Each log_in() is one more session of the same boot."""

    def __init__(self, text):
        self.text = text
        settings = dict(re.findall(r"^set (\S+) (\S+)$", text, re.MULTILINE))
        self.initiator, self.user = settings["initiator-iqn"], settings["username"]
        self.secret = settings["password"]
        self.host, port, self.target = re.search(r"^sanboot iscsi:(\S+)::(\d+):0:(\S+)$", text,
                                                 re.MULTILINE).groups()
        self.port = int(port)

    def prove(self, user=None, secret=None, **options):
        """A connection that has passed the security stage."""
        session = Session(self.port, self.target, name=self.initiator, **options)
        if status := session.chap(user or self.user, secret or self.secret).login_status:
            raise Refused(status)
        return session

    def log_in(self, **options):
        session = self.prove(**options)
        if status := session.try_login().login_status:
            raise Refused(status)
        session.attention()
        return session

    def refusal(self, **options):
        """The login status; 0 if it got in."""
        try:
            self.log_in(**options).close()
        except Refused as refused:
            return refused.status
        return 0


class Lab:
    def __init__(self, dejad, folder, machines=MACHINES, **options):
        self.golden = Path(folder) / "golden.img"
        self.golden.write_bytes(GOLDEN)
        self.http_port = free_port()
        self.daemon = dejad(config=self.config(machines), **options)
        self.folder = self.daemon.state / "lab"

    def config(self, machines):
        return CONFIG.format(http_port=self.http_port, golden=self.golden) + machines

    def get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.http_port}{path}", timeout=30) as reply:
            return reply.read().decode()

    def script(self, name):
        return Script(self.get(f"/boot/{MACS.get(name, name)}"))

    def boot(self, name):
        return self.script(name).log_in()

    def run(self, *arguments, **options):
        return self.daemon.deja("lab", *arguments, **options)

    def refusal(self, *arguments, **options):
        return self.run(*arguments, status=1, **options).stderr

    def report(self):
        return json.loads(self.run("list", "--json").stdout)

    def machines(self):
        return {machine["name"]: machine for machine in self.report()["machines"]}

    def versions(self):
        """The current one, and all."""
        image = self.report()["images"][0]
        return image["current"], [version["number"] for version in image["versions"]]

    def power_off(self, name, session):
        session.close()
        wait_for(lambda: self.machines()[name]["state"] == "off", f"{name} to be off")

    def leave_writes(self, name, offset, data):
        """Boot, write and power off. Returns the script."""
        script = self.script(name)
        self.power_off(name, script.log_in().put(offset, data))
        return script

    def files(self):
        """The lab's files, with N for a boot number."""
        return sorted(re.sub(r"\d{10,}", "N", str(path.relative_to(self.folder)))
                      for path in self.folder.rglob("*") if path.is_file())
