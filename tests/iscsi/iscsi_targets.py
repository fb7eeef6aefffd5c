"""The targets that the tests of the iSCSI layer share."""

PLAIN, CHAP, MUTUAL, LISTED, BOTH = (
    f"iqn.2026-01.test:{name}" for name in ("plain", "chap", "mutual", "listed", "both"))
FRIEND = "iqn.2026-01.test:friend"
USER, SECRET = "alice", "twelve-chars"
TARGET_USER, TARGET_SECRET = "server", "sixteen-chars-ok"

CHAP_KEYS = f"chap-user = {USER}\nchap-secret = {SECRET}"
ACCESS = {
    PLAIN: "allow = any",
    CHAP: CHAP_KEYS,
    MUTUAL: f"{CHAP_KEYS}\nmutual-user = {TARGET_USER}\nmutual-secret = {TARGET_SECRET}",
    LISTED: f"allow = {FRIEND}\nallow = 127.0.9.0/24",
    BOTH: f"{CHAP_KEYS}\nallow = {FRIEND}",
}


def target(iqn, access="allow = any", luns=1):
    name = iqn.split(":")[1]
    return f"[target {name}]\niqn = {iqn}\n{access}\n" + "".join(
        f"[lun {name}-{number}]\ntarget = {name}\npath = {name}-{number}.img\nsize = 64M\n"
        for number in range(luns))


CONFIG = "".join(target(iqn, access, luns=2) for iqn, access in ACCESS.items())
