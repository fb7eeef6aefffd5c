"""Recording a daemon's traffic, and asking Wireshark's dissectors what they make of it."""

import re
import shutil
import signal
import subprocess
import sys
from collections import Counter

import pytest

from .programs import run, wait_for

SCSI_COMMAND, LOGIN_RESPONSE, DATA_IN, READY_TO_TRANSFER = 0x01, 0x23, 0x25, 0x31

FAULTS = ('_ws.malformed || iscsi.opcode.invalid || iscsi.keyvalue.invalid'
          ' || (iscsi && _ws.expert.severity == error)')
# Linux first asks for 4 bytes of a VPD page, and QEMU for 64. If the page's own length field
# says that there is more, the dissector reads on past the answer.
CUT_SHORT = " || ".join(f"(iscsi.datasegmentlength == {asked} && scsi[2:2] > 00:{asked - 4:02x})"
                        for asked in (4, 64))
START_OF_VPD_PAGE = ("iscsi.scsidata.U == 0 && (scsi_sbc.opcode == 0x12 || scsi.spc.opcode == 0x12)"
                     f" && ({CUT_SHORT})")
LAST_WORDS = "the capture ends here"
SEND_LAST_WORDS = ("import socket; socket.socket(type=socket.SOCK_DGRAM)"
                   ".sendto({words!r}, ('127.0.0.1', {port}))")


class Capture:
    """Records `port` on every link of `namespace` while entered. Ask about it afterwards."""

    def __init__(self, path, namespace, port):
        if not shutil.which("tshark"):
            pytest.skip("tshark is not installed")
        self.path, self.port = path, port
        self._namespace = namespace
        self._log = path.with_suffix(".log")

    def __enter__(self):
        with open(self.path, "wb") as packets, open(self._log, "wb") as log:
            self._dumpcap = subprocess.Popen(
                [*self._namespace.wrapper, "dumpcap", "-q", "-i", "any", "-B", "256",
                 "-f", f"port {self.port}", "-w", "-"], stdout=packets, stderr=log)
        wait_for(lambda: self.path.stat().st_size, "dumpcap to start", 60)
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                self._drain()
        finally:
            self._dumpcap.send_signal(signal.SIGINT)
            self._dumpcap.wait(60)
        assert failure or re.search(r"dropped on .*: \d+/0 ", self._log.read_text()), \
            f"packets were lost: {self._log.read_text()}"

    def _drain(self):
        """dumpcap discards what it has not read when it stops, so wait for a last packet."""
        def arrived():
            with open(self.path, "rb") as file:
                file.seek(start)
                return LAST_WORDS.encode() in file.read()

        start = self.path.stat().st_size
        self._namespace.run(sys.executable, "-c",
                            SEND_LAST_WORDS.format(words=LAST_WORDS.encode(), port=self.port))
        wait_for(arrived, "dumpcap to catch up", 60)

    def _tshark(self, *options):
        return run("tshark", "-n", "-r", self.path, "-o", f"iscsi.target_ports:{self.port}",
                   "-o", "iscsi.bogus_pdu_max_data_len:16777215",
                   "-o", "tcp.reassemble_out_of_order:TRUE", *options, timeout=300).stdout

    def faults(self):
        """A line for each packet with a malformed PDU."""
        return self._tshark("-Y", f"tcp && ({FAULTS}) && !({START_OF_VPD_PAGE})").splitlines()

    def opcodes(self):
        """How many PDUs of each opcode were decoded."""
        text = self._tshark("-T", "fields", "-e", "iscsi.opcode")
        return Counter(int(word, 16) for word in re.findall(r"0x\w+", text))

    def check(self, daemon):
        """No PDU is malformed, and tshark did follow the traffic. Returns the PDUs decoded."""
        assert self.faults() == []
        opcodes, total = self.opcodes(), daemon.stats()["total"]
        assert opcodes[LOGIN_RESPONSE] and opcodes[READY_TO_TRANSFER]
        assert opcodes[DATA_IN] >= total["read_requests"] > 0
        assert opcodes[SCSI_COMMAND] >= total["read_requests"] + total["write_requests"]
        return opcodes.total()
