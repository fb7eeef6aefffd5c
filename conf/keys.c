/* Every setting, once. The parser, the defaults and `dejad --help-config` derive from this. */
#include "conf/keys.h"

#define CHOICES(...) .choices = ((const char *const[]){ __VA_ARGS__, NULL })
#define KEY(section, key, kind, field)                          \
	.name = key, .type = &conf_type_##kind,                 \
	.offset_bytes = offsetof(struct conf_##section, field), \
	.field_bytes = sizeof(__typeof__(((struct conf_##section *)0)->field))
#define LIVE_KEY(...) KEY(__VA_ARGS__), .live = true

/* clang-format off */
#define CREDENTIAL_KEYS(section, prefix, field, who)                                    \
	{ LIVE_KEY(section, prefix "-user", user, auth.field.user),                     \
	  .meaning = "CHAP name that " who " must give" },                              \
	{ LIVE_KEY(section, prefix "-secret", secret, auth.field.secret),               \
	  .meaning = "its secret" },                                                    \
	{ LIVE_KEY(section, prefix "-secret-file", path, auth.field.secret_file),       \
	  .meaning = "a file that holds the secret instead" }

#define AUTH_KEYS(section)                                                              \
	CREDENTIAL_KEYS(section, "chap", chap, "initiators"),                           \
	CREDENTIAL_KEYS(section, "mutual", mutual, "dejad, when asked,")

static const struct conf_key server_keys[] = {
	{ KEY(server, "listen", address, listen), .preset = "127.0.0.1:3260",
	  .meaning = "ADDR[:PORT] to serve on; repeatable; IPv6 as [::1]:3260" },
	{ KEY(server, "http", endpoint, http), .preset = "off", .port = 9260,
	  .meaning = "ADDR[:PORT] for the read-only status page and /metrics" },
	{ KEY(server, "control", path, control),
	  .meaning = "control socket; /run/deja/control.sock, or under XDG_RUNTIME_DIR" },
	{ KEY(server, "state", path, state),
	  .meaning = "folder for what is kept; /var/lib/deja, or under XDG_STATE_HOME" },
	{ 0 },
};

static const struct conf_key cache_keys[] = {
	{ LIVE_KEY(cache, "size", size, config.size_bytes), .preset = "256M",
	  .least = CACHE_MIN_BYTES, .most = CACHE_MAX_BYTES,
	  .meaning = "memory for data and metadata together" },
	{ KEY(cache, "block", size_choice, config.block_bytes), .preset = "4096",
	  CHOICES("512", "4096"), .meaning = "bytes in a cache block" },
	{ KEY(cache, "index", choice, config.index), .preset = "content",
	  CHOICES("content", "address"), .meaning = "address makes it a conventional cache" },
	{ KEY(cache, "policy", choice, config.policy), .preset = "arc",
	  CHOICES("lru", "arc", "s3fifo"), .meaning = "what to evict" },
	{ KEY(cache, "delta", flag, config.delta), .preset = "off",
	  .meaning = "keep a block that nearly matches another as their difference" },
	{ KEY(cache, "group", size, config.group_bytes), .preset = "0", .most = CACHE_MAX_GROUP_BYTES,
	  .meaning = "largest extent kept as a unit; 0 for none" },
	{ KEY(cache, "remember", flag, remember), .preset = "off",
	  .meaning = "keep each address's SHA-256 past eviction and restart" },
	{ 0 },
};

static const struct conf_key nic_keys[] = {
	{ LIVE_KEY(nic, "size", size, config.size_bytes), .preset = "32M", .most = NIC_MAX_BYTES,
	  .meaning = "modelled NIC memory; 0 turns the tier off" },
	{ LIVE_KEY(nic, "placement", choice, config.placement), .preset = "slap",
	  CHOICES("slap", "lru"), .meaning = "which blocks enter the tier" },
	{ LIVE_KEY(nic, "index", choice, config.index), .preset = "content",
	  CHOICES("content", "address"), .meaning = "how the tier finds blocks" },
	{ LIVE_KEY(nic, "mov-threshold", number, config.mov_threshold), .preset = "4",
	  .most = NIC_MAX_THRESHOLD,
	  .meaning = "a write updates the tier only after more reads than this" },
	{ 0 },
};

static const struct conf_key ceph_keys[] = {
	{ LIVE_KEY(ceph, "config", path, config),
	  .meaning = "Ceph's config file, for rbd: paths; /etc/ceph/ceph.conf" },
	{ LIVE_KEY(ceph, "user", name, user), .meaning = "Ceph user to connect as; admin" },
	{ LIVE_KEY(ceph, "keyring", path, keyring),
	  .meaning = "file with that user's key; where Ceph's config says" },
	{ 0 },
};

static const struct conf_key discovery_keys[] = {
	AUTH_KEYS(discovery),
	{ 0 },
};

static const struct conf_key target_keys[] = {
	{ KEY(target, "iqn", iqn, iqn), .meaning = "iSCSI name; " CONF_IQN_PREFIX "NAME" },
	AUTH_KEYS(target),
	{ LIVE_KEY(target, "allow", allow, allow),
	  .meaning = "an initiator name, an address, a CIDR block or any; repeatable" },
	{ 0 },
};

static const struct conf_key lun_keys[] = {
	{ LIVE_KEY(lun, "target", name, target_name),
	  .meaning = "NAME of its target, if there are several" },
	{ LIVE_KEY(lun, "number", number, number), .most = CONF_MAX_LUN_NUMBER,
	  .meaning = "LUN number; the lowest that is free" },
	{ KEY(lun, "path", path, path),
	  .meaning = "raw image file, block device or rbd:POOL/IMAGE[@SNAP]" },
	{ KEY(lun, "base", path, base),
	  .meaning = "read-only image under path, which is then an overlay" },
	{ LIVE_KEY(lun, "size", size, size_bytes), .least = 512, .most = CACHE_MAX_VOLUME_BYTES,
	  .meaning = "creates or grows the file, sparse; never shrinks it" },
	{ LIVE_KEY(lun, "format", choice, format), .preset = "check", CHOICES("check", "raw"),
	  .meaning = "check refuses a qcow2, VMDK or VHDX file; raw serves any bytes" },
	{ KEY(lun, "read-only", flag, read_only), .preset = "no", .meaning = "refuse writes" },
	{ KEY(lun, "sector", size_choice, sector_bytes), .preset = "512",
	  CHOICES("512", "4096"), .meaning = "bytes in a sector, as initiators see it" },
	{ KEY(lun, "serial", ascii, serial), .most = CONF_MAX_SERIAL_BYTES,
	  .meaning = "serial number; generated once and kept in the state folder" },
	{ KEY(lun, "vendor", ascii, vendor), .most = 8, .meaning = "vendor in INQUIRY; DEJA" },
	{ KEY(lun, "product", ascii, product), .most = 16, .meaning = "product in INQUIRY; DISK" },
	{ KEY(lun, "revision", ascii, revision), .most = 4, .meaning = "revision in INQUIRY; 0001" },
	{ KEY(lun, "scsi-id", ascii, scsi_id), .most = 72,
	  .meaning = "T10 identifier; the vendor and the serial" },
	{ KEY(lun, "naa", naa, naa), .most = 32,
	  .meaning = "NAA identifier, 32 hex digits from 6; derived from the serial" },
	{ KEY(lun, "naa-local", naa, naa_local), .most = 16,
	  .meaning = "a second NAA identifier, 16 hex digits from 3; none" },
	{ KEY(lun, "write", choice, write), .preset = "through", CHOICES("through", "back"),
	  .meaning = "back acknowledges writes from memory" },
	{ KEY(lun, "share", name, share),
	  .meaning = "LUNs share content only within a group; one group for all" },
	{ LIVE_KEY(lun, "trace", choice, trace), .preset = "off", CHOICES("off", "hashes", "data"),
	  .meaning = "record requests in STATE/traces/NAME; data keeps the disk's contents" },
	{ LIVE_KEY(lun, "trace-size", size, trace_size_bytes), .preset = "4G",
	  .least = 64 << 10, .most = CACHE_MAX_VOLUME_BYTES,
	  .meaning = "cap on the LUN's trace files; the oldest are deleted" },
	{ KEY(lun, "replicas", choice, replicas), .preset = "off",
	  CHOICES("off", "existing", "scratch"),
	  .meaning = "on a rotating disk, read the nearest copy; scratch also makes copies" },
	{ KEY(lun, "scratch-size", size, scratch_size_bytes), .preset = "1G",
	  .least = 1 << 20, .most = CACHE_MAX_BYTES, .meaning = "disk space for those copies" },
	{ 0 },
};

static const struct conf_key lab_keys[] = {
	{ KEY(lab, "listen", endpoint, listen), .preset = "off", .port = 8080,
	  .meaning = "ADDR[:PORT] to serve boot scripts on, over HTTP" },
	{ LIVE_KEY(lab, "portal", endpoint, portal), .port = CONF_ISCSI_PORT,
	  .meaning = "ADDR[:PORT] that machines reach their disks at; the first iSCSI listener" },
	{ 0 },
};

static const struct conf_key image_keys[] = {
	{ LIVE_KEY(image, "path", path, path), .meaning = "a golden raw image, which is only read" },
	{ 0 },
};

static const struct conf_key machine_keys[] = {
	{ LIVE_KEY(machine, "mac", mac, mac), .meaning = "of the network card that it boots from" },
	{ LIVE_KEY(machine, "image", name, image),
	  .meaning = "NAME of its image, if there are several" },
	{ LIVE_KEY(machine, "keep", flag, keep), .preset = "no",
	  .meaning = "keep writes across boots" },
	{ LIVE_KEY(machine, "address", host, address),
	  .meaning = "the only IP address that gets its script and its disk" },
	{ 0 },
};
/* clang-format on */

_Static_assert(ARRAY_SIZE(lun_keys) <= CONF_MAX_KEYS && ARRAY_SIZE(target_keys) <= CONF_MAX_KEYS,
	       "a section records a place for each key");

const struct conf_kind conf_kinds[] = {
	{ "server", server_keys, offsetof(struct conf, server), 0 },
	{ "cache", cache_keys, offsetof(struct conf, cache), 0 },
	{ "nic", nic_keys, offsetof(struct conf, nic), 0 },
	{ "ceph", ceph_keys, offsetof(struct conf, ceph), 0 },
	{ "discovery", discovery_keys, offsetof(struct conf, discovery), 0 },
	{ "target", target_keys, offsetof(struct conf, targets), sizeof(struct conf_target) },
	{ "lun", lun_keys, offsetof(struct conf, luns), sizeof(struct conf_lun) },
	{ "lab", lab_keys, offsetof(struct conf, lab), 0 },
	{ "image", image_keys, offsetof(struct conf, images), sizeof(struct conf_image) },
	{ "machine", machine_keys, offsetof(struct conf, machines), sizeof(struct conf_machine) },
	{ 0 },
};

static void print_key(FILE *out, const struct conf_key *key)
{
	fprintf(out, "  %-20s%s", key->name, key->meaning);
	for (size_t i = 0; key->choices && key->choices[i]; i++)
		fprintf(out, "%s%s", i ? ", " : "; one of ", key->choices[i]);
	if (key->preset)
		fprintf(out, " (default %s)", key->preset);
	fputc('\n', out);
}

void conf_print_keys(FILE *out)
{
	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++) {
		fprintf(out, "[%s%s]\n", kind->name, kind->named_bytes ? " NAME" : "");
		for (const struct conf_key *key = kind->keys; key->name; key++)
			print_key(out, key);
	}
}
