/*
 * Settings, as a plain value that knows nothing of a running daemon. conf/keys.c declares them.
 *
 * conf_create(); conf_read_file() and conf_set() in any order, the later winning; then, to serve
 * disks, conf_finish(). `cache` and `nic` are usable without it. The conf owns all that it points
 * to. A call that returns false has reported each fault, as "PLACE: what is wrong".
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/socket.h>

#include "cache/cache.h"
#include "conf/allow.h"
#include "nicsim/nicsim.h"

enum {
	CONF_MAX_FILE_BYTES = 4 << 20,
	CONF_MAX_LINE_BYTES = 8192,
	CONF_MAX_NAME_BYTES = 128,
	CONF_MAX_SECTIONS = 16384, /* of one kind */
	CONF_MAX_KEYS = 32,	   /* of one kind of section */
	CONF_MAX_LISTENERS = 64,
	CONF_MAX_LUN_NUMBER = 16383,
	CONF_MAX_SERIAL_BYTES = 64,
	CONF_MAX_SECRET_BYTES = 255,
	CONF_ISCSI_PORT = 3260,
};

/* Where something was said: a file and line, or a flag and 0. No source: it is a default. */
struct conf_place {
	const char *source;
	unsigned line;
};

/* Each kind of section starts with this. */
struct conf_section {
	const struct conf_kind *kind;
	const char *name; /* "" for kinds that take none */
	struct conf_place place;
	struct conf_place key_places[CONF_MAX_KEYS];
};

struct conf_list {
	size_t count;
	void **items;
};

struct conf_address {
	struct sockaddr_storage socket;
	struct sockaddr_storage bound; /* the daemon's to set: the same, with port 0 filled in */
	struct conf_place place;
};

/* After conf_finish(), `user` and `secret` are both set or both NULL. */
struct conf_credential {
	const char *user;
	const char *secret;
	const char *secret_file;
};

struct conf_auth {
	struct conf_credential chap;   /* what the initiator proves */
	struct conf_credential mutual; /* what the target proves */
};

struct conf_server {
	struct conf_section section;
	struct conf_list listen;   /* of struct conf_address */
	struct conf_address *http; /* NULL if it is off */
	const char *control;	   /* NULL for the default; see conf/paths.h */
	const char *state;	   /* likewise */
};

struct conf_cache {
	struct conf_section section;
	struct cache_config config; /* the seed is left to the user */
	bool remember;
};

struct conf_nic {
	struct conf_section section;
	struct nic_config config;
};

/* conf_finish() adds these to each rbd: path that lacks them; see conf/rbd_path.h. */
struct conf_ceph {
	struct conf_section section;
	const char *config, *user, *keyring; /* NULL for Ceph's defaults */
};

struct conf_discovery {
	struct conf_section section;
	struct conf_auth auth;
};

struct conf_target {
	struct conf_section section;
	const char *iqn; /* in lower case */
	struct conf_auth auth;
	struct conf_list allow; /* of struct allow_entry */
	uint32_t next_number;	/* conf_finish()'s own */
};

enum conf_format { CONF_FORMAT_CHECK, CONF_FORMAT_RAW };
enum conf_write { CONF_WRITE_THROUGH, CONF_WRITE_BACK };
enum conf_replicas { CONF_REPLICAS_OFF, CONF_REPLICAS_EXISTING, CONF_REPLICAS_SCRATCH };
enum conf_trace { CONF_TRACE_OFF, CONF_TRACE_HASHES, CONF_TRACE_DATA };

struct conf_lun {
	struct conf_section section;
	const char *target_name;
	uint32_t number;
	const char *path;
	const char *base;    /* NULL unless `path` is an overlay */
	uint64_t size_bytes; /* 0 if not given */
	enum conf_format format;
	bool read_only;
	uint32_t sector_bytes;
	const char *serial;						     /* NULL if not given */
	const char *vendor, *product, *revision, *scsi_id, *naa, *naa_local; /* likewise */
	enum conf_write write;
	const char *share;
	enum conf_trace trace;
	uint64_t trace_size_bytes;
	enum conf_replicas replicas;
	uint64_t scratch_size_bytes;

	/* Set by conf_finish(). */
	const struct conf_target *target;
	uint16_t share_group;
};

struct conf_lab {
	struct conf_section section;
	struct conf_address *listen, *portal; /* NULL if not given */
};

struct conf_image {
	struct conf_section section;
	const char *path;
};

struct conf_machine {
	struct conf_section section;
	const char *mac;
	const char *image, *address; /* NULL if not given */
	bool keep;
};

struct conf {
	struct conf_server server;
	struct conf_cache cache;
	struct conf_nic nic;
	struct conf_ceph ceph;
	struct conf_discovery discovery;
	struct conf_list targets; /* of struct conf_target */
	struct conf_list luns;	  /* of struct conf_lun */
	struct conf_lab lab;
	struct conf_list images;   /* of struct conf_image */
	struct conf_list machines; /* of struct conf_machine */

	const char *path;     /* of the file that was read, or NULL */
	uint16_t group_count; /* the highest share_group so far */
	unsigned holds;
	FILE *errors;
	unsigned error_count;
	struct conf_allocation *allocations;
	void *claims;
};

/* The defaults. Faults are written to `errors`, a line each. Aborts when out of memory. */
struct conf *conf_create(FILE *errors);
/* Takes NULL. A conf that is held needs one more call for each conf_hold(). */
void conf_destroy(struct conf *conf);
struct conf *conf_hold(struct conf *conf);

bool conf_read_file(struct conf *conf, const char *path);
/* The same, for text that text_decode() made of the file. It alters the text. */
bool conf_read_text(struct conf *conf, const char *path, char *text);
/* As --set: `cache.size=64M`, `lun NAME.write=back`, or `lun.write=back` for every LUN so far. */
bool conf_set(struct conf *conf, const char *assignment);
/* The same, for a flag that stands for a setting: ("--cache", "cache.size", "64M"). */
bool conf_set_flag(struct conf *conf, const char *flag, const char *setting, const char *value);
/* As `dejad FILE...`: one target, and a LUN named after each file. */
void conf_add_files(struct conf *conf, char *const *paths, size_t count);
/* Derives what was left out, reads secret files, and checks the settings against each other. */
bool conf_finish(struct conf *conf);

/* compare.c; all for finished confs. */
/*
 * Checks that a daemon on `running` can move to `conf` without a restart, and carries over the
 * numbers of share groups and the bound ports.
 */
bool conf_succeed(struct conf *conf, struct conf *running);
const struct conf_lun *conf_find_lun(struct conf *conf, const char *name);
const struct conf_target *conf_find_target(struct conf *conf, const char *iqn);

/* Where `key` was set; failing that, where its section starts. */
struct conf_place conf_place_of(const struct conf_section *section, const char *key);
/* Reports a fault, and returns false. */
bool conf_error(struct conf *conf, struct conf_place place, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
/* The same for something that is allowed, but probably not meant. */
void conf_warn(struct conf *conf, struct conf_place place, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
/*
 * Finds duplicates. Returns the earlier owner of what the format spells, in any letter case; if
 * there is none, returns NULL and records `owner`, unless that is NULL.
 */
const void *conf_claim(struct conf *conf, const void *owner, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

bool conf_has_lab(const struct conf *conf);
bool conf_serial_is_valid(const char *serial);
/* Lists every key with its default and meaning. */
void conf_print_keys(FILE *out);
