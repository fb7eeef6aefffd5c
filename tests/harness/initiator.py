"""An initiator that sends exactly the PDUs that a test asks for.

It shares no code with the target. Every PDU received is checked for digests, padding and StatSN.
"""

import hashlib
import itertools
import socket
import struct

NOP_OUT, COMMAND, TASK_REQUEST, LOGIN, TEXT, DATA_OUT, LOGOUT = range(7)
NOP_IN, RESPONSE, TASK_RESPONSE, LOGIN_RESPONSE, TEXT_RESPONSE, DATA_IN, LOGOUT_RESPONSE = range(
    0x20, 0x27)
R2T, REJECT, IMMEDIATE = 0x31, 0x3f, 0x40

FINAL, READ, WRITE = 0x80, 0x40, 0x20
TRANSIT, CONTINUE = 0x80, 0x40
OVERFLOW, UNDERFLOW, HAS_STATUS = 4, 2, 1
SIMPLE, ORDERED, HEAD_OF_QUEUE = 1, 2, 3
SECURITY, OPERATIONAL, FULL_FEATURE = 0, 1, 3
GOOD, CHECK_CONDITION, TASK_SET_FULL = 0, 2, 0x28
NO_TAG = 0xffffffff

NAME = "iqn.2026-01.test:initiator"
SECTOR = 512
TEST_UNIT_READY = bytes(6)
CHAP_HASHES = {5: "md5", 6: "sha1", 7: "sha256", 8: "sha3_256"}

# Header fields as (offset, bytes). Which of them apply depends on the opcode.
FIELDS = {
    "opcode": (0, 1), "flags": (1, 1), "response": (2, 1), "status": (3, 1), "version_min": (3, 1),
    "ahs_words": (4, 1), "length": (5, 3), "lun": (8, 2), "isid": (8, 6), "tsih": (14, 2),
    "tag": (16, 4), "transfer_tag": (20, 4), "expected": (20, 4), "referenced_tag": (20, 4),
    "cid": (20, 2), "cmd_sn": (24, 4), "stat_sn": (24, 4), "exp_stat_sn": (28, 4),
    "exp_cmd_sn": (28, 4), "max_cmd_sn": (32, 4), "referenced_cmd_sn": (32, 4), "cdb": (32, 16),
    "data_sn": (36, 4), "login_status": (36, 2), "offset": (40, 4), "residual": (44, 4),
    "desired": (44, 4),
}


def _crc_of_byte(value):
    for _ in range(8):
        value = value >> 1 ^ (0x82f63b78 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]
_isids = itertools.count(0x800000000001)


def crc32c(data):
    value = 0xffffffff
    for byte in data:
        value = _CRC_TABLE[(value ^ byte) & 0xff] ^ value >> 8
    return struct.pack("<I", value ^ 0xffffffff)


def chap_response(algorithm, identifier, secret, challenge):
    return hashlib.new(CHAP_HASHES[algorithm],
                       bytes([identifier]) + secret.encode() + challenge).digest()


def key_text(keys):
    return b"".join(f"{key}={value}\0".encode() for key, value in keys.items())


def pairs_of(text):
    return [tuple(pair.split("=", 1)) for pair in text.decode().split("\0") if pair]


def read_cdb(lba, size_bytes):
    return struct.pack(">BxQIxx", 0x88, lba, size_bytes // SECTOR)


def write_cdb(lba, size_bytes):
    return struct.pack(">BxQIxx", 0x8a, lba, size_bytes // SECTOR)


class Pdu:
    """A PDU that was received. The names in FIELDS are its attributes."""

    def __init__(self, header, data=b""):
        self.header, self.data = header, data

    def __getattr__(self, name):
        if name not in FIELDS:
            raise AttributeError(name)
        at, size = FIELDS[name]
        return int.from_bytes(self.header[at:at + size], "big")

    def __repr__(self):
        return f"Pdu({self.header.hex(' ', 4)}, {self.data[:200]})"

    @property
    def keys(self):
        return dict(pairs_of(self.data))

    @property
    def has_status(self):
        return self.opcode == RESPONSE or (self.opcode == DATA_IN and self.flags & HAS_STATUS)

    @property
    def sense(self):
        """(key, ASC, ASCQ) of fixed-format sense data."""
        return self.data[4] & 0xf, self.data[14], self.data[15]


class Initiator:
    """One connection. `target` is an IQN, or None for discovery."""

    def __init__(self, port, target, host="127.0.0.1", name=NAME, isid=None, cmd_sn=1, source=None):
        self.socket = socket.create_connection((host, port), 30, source and (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.isid = isid or next(_isids)
        self.identity = {"InitiatorName": name, "SessionType": "Normal" if target else "Discovery"}
        if target:
            self.identity["TargetName"] = target
        self.cmd_sn, self.stat_sn = cmd_sn, None
        self.tags = itertools.count(1)
        self.keys = {}
        self.header_digest = self.data_digest = False

    def close(self):
        self.socket.close()

    def encode(self, opcode, flags=FINAL, data=b"", ahs=b"", **fields):
        header = bytearray(48)
        fields = {"opcode": opcode, "flags": flags, "length": len(data), "ahs_words": len(ahs) // 4,
                  "exp_stat_sn": self.stat_sn or 0, **fields}
        for name, value in fields.items():
            at, size = FIELDS[name]
            header[at:at + size] = (value.ljust(size, b"\0") if isinstance(value, bytes)
                                    else value.to_bytes(size, "big"))
        header += ahs
        data += bytes(-len(data) % 4)
        return (bytes(header) + (crc32c(header) if self.header_digest else b"")
                + data + (crc32c(data) if data and self.data_digest else b""))

    def encode_request(self, opcode, flags=FINAL, data=b"", **fields):
        """Like encode(), with the next CmdSN and a new tag, which is kept in self.tag."""
        self.tag = fields.setdefault("tag", next(self.tags))
        if "cmd_sn" not in fields:
            fields["cmd_sn"] = self.cmd_sn
            self.cmd_sn = (self.cmd_sn + (not opcode & IMMEDIATE)) % 2**32
        return self.encode(opcode, flags, data, **fields)

    def send(self, *arguments, **fields):
        """Send a request, and return its tag."""
        self.socket.sendall(self.encode_request(*arguments, **fields))
        return self.tag

    def _take(self, size):
        data = bytearray()
        while len(data) < size:
            if not (part := self.socket.recv(size - len(data))):
                raise EOFError("the target closed the connection")
            data += part
        return bytes(data)

    def receive(self, opcode=None):
        pdu = Pdu(self._take(48))
        assert not self.header_digest or self._take(4) == crc32c(pdu.header)
        padded = self._take(pdu.length + -pdu.length % 4)
        assert not (padded and self.data_digest) or self._take(4) == crc32c(padded)
        assert not any(padded[pdu.length:])
        pdu.data = padded[:pdu.length]
        assert opcode in (None, pdu.opcode), pdu
        if pdu.opcode != DATA_IN or pdu.has_status:
            assert self.stat_sn in (None, pdu.stat_sn), pdu
            self.stat_sn = (pdu.stat_sn + (pdu.opcode != R2T)) % 2**32
        return pdu

    def is_closed(self):
        """Wait for the next byte, and tell whether the stream ended instead."""
        try:
            return not self.socket.recv(1)
        except ConnectionResetError:
            return True

    def login_step(self, keys, stage, next_stage=None, flags=0, **fields):
        """One Login Request, of a dict or of raw text, and its response."""
        flags |= stage << 2 | (0 if next_stage is None else TRANSIT | next_stage)
        self.send(LOGIN | IMMEDIATE, flags, key_text(keys) if isinstance(keys, dict) else keys,
                  **{"isid": self.isid, "tag": 0, **fields})
        response = self.receive(LOGIN_RESPONSE)
        if isinstance(keys, dict) and not response.flags & CONTINUE:
            self.keys.update(response.keys)
        if response.flags & TRANSIT and response.flags & 3 == FULL_FEATURE:
            self.header_digest = self.keys.get("HeaderDigest") == "CRC32C"
            self.data_digest = self.keys.get("DataDigest") == "CRC32C"
        return response

    def get_challenge(self, algorithms=5):
        """Begin CHAP. Returns the algorithm, the identifier and the challenge."""
        response = self.login_step({**self.identity, "AuthMethod": "CHAP,None"},
                                   SECURITY, OPERATIONAL)
        assert (response.keys["AuthMethod"], response.flags) == ("CHAP", 0)
        keys = self.login_step({"CHAP_A": algorithms}, SECURITY).keys
        return int(keys["CHAP_A"]), int(keys["CHAP_I"]), bytes.fromhex(keys["CHAP_C"][2:])

    def chap(self, user, secret, algorithms=5, **keys):
        """The whole security stage. Returns its last response."""
        algorithm, identifier, challenge = self.get_challenge(algorithms)
        proof = chap_response(algorithm, identifier, secret, challenge)
        return self.login_step({"CHAP_N": user, "CHAP_R": f"0x{proof.hex()}", **keys},
                               SECURITY, OPERATIONAL)

    def try_login(self, **keys):
        return self.login_step({**self.identity, **keys}, OPERATIONAL, FULL_FEATURE)

    def login(self, **keys):
        """The operational stage, which must succeed."""
        self.welcome = self.try_login(**keys)
        assert (self.welcome.login_status, self.welcome.flags) == (0, 0x87), self.welcome
        return self

    def ping(self, data=b""):
        """Also shows that nothing else was waiting to be received."""
        tag = self.send(NOP_OUT | IMMEDIATE, data=data, transfer_tag=NO_TAG)
        answer = self.receive(NOP_IN)
        assert (answer.tag, answer.transfer_tag, answer.data) == (tag, NO_TAG, data)
        return answer

    def text(self, **keys):
        """The pairs of the whole reply. Its PDUs are kept in self.parts."""
        tag = self.send(TEXT, data=key_text(keys), transfer_tag=NO_TAG)
        self.parts = [self.receive(TEXT_RESPONSE)]
        while not self.parts[-1].flags & FINAL:
            self.send(TEXT, tag=tag, transfer_tag=self.parts[-1].transfer_tag)
            self.parts.append(self.receive(TEXT_RESPONSE))
        return pairs_of(b"".join(part.data for part in self.parts))

    def manage(self, function, **fields):
        """A task management function. Returns the response code."""
        self.send(TASK_REQUEST | IMMEDIATE, FINAL | function,
                  **{"referenced_tag": NO_TAG, **fields})
        return self.receive(TASK_RESPONSE).response

    def encode_command(self, cdb, flags=FINAL | SIMPLE, expected=0, data=b"", **fields):
        return self.encode_request(COMMAND, flags, data, cdb=cdb, expected=expected, **fields)

    def start(self, *arguments, **fields):
        self.socket.sendall(self.encode_command(*arguments, **fields))
        return self.tag

    def start_read(self, lba, size_bytes, attribute=SIMPLE, **fields):
        return self.start(read_cdb(lba, size_bytes), FINAL | READ | attribute, size_bytes, **fields)

    def start_write(self, lba, size_bytes, immediate=b"", flags=FINAL | SIMPLE, **fields):
        return self.start(write_cdb(lba, size_bytes), WRITE | flags, size_bytes, immediate,
                          **fields)

    def send_data(self, tag, data, offset=0, transfer_tag=NO_TAG, segment_bytes=65536, **fields):
        """One sequence of Data-Out PDUs."""
        self.socket.sendall(b"".join(
            self.encode(DATA_OUT, FINAL * (at + segment_bytes >= len(data)),
                        data[at:at + segment_bytes], tag=tag, transfer_tag=transfer_tag,
                        **{"data_sn": number, "offset": offset + at, **fields})
            for number, at in enumerate(range(0, len(data), segment_bytes))))

    def answer_r2t(self, r2t, data, **options):
        self.send_data(r2t.tag, data[r2t.offset:r2t.offset + r2t.desired], r2t.offset,
                       r2t.transfer_tag, **options)

    def finish(self, tag, data=b"", **options):
        """Serve a command's R2Ts from `data` until its status comes, and return that PDU.

        All of its PDUs are kept in self.parts, and its Data-In in self.data_in.
        """
        self.parts, self.data_in = [], bytearray()
        while not (self.parts and self.parts[-1].has_status):
            pdu = self.receive()
            assert pdu.tag == tag and pdu.data_sn == len(self.parts), pdu
            self.parts.append(pdu)
            if pdu.opcode == R2T:
                self.answer_r2t(pdu, data, **options)
            elif pdu.opcode == DATA_IN:
                assert pdu.offset == len(self.data_in)
                self.data_in += pdu.data
        return self.parts[-1]

    def read(self, lba, size_bytes, **fields):
        assert self.finish(self.start_read(lba, size_bytes, **fields)).status == GOOD
        return bytes(self.data_in)

    def write(self, lba, data, immediate_bytes=0, **options):
        tag = self.start_write(lba, len(data), data[:immediate_bytes])
        assert self.finish(tag, data, **options).status == GOOD

    def attention(self, lun=0):
        """The sense that TEST UNIT READY reports, or None."""
        response = self.finish(self.start(TEST_UNIT_READY, lun=lun))
        return None if response.status == GOOD else response.sense
