/* Inside conf/: the shape of the key tables, and what the parts of the parser share. */
#pragma once

#include "conf/conf.h"

#define CONF_IQN_PREFIX "iqn.2026-01.local.deja:"

enum { CONF_MAX_ERRORS = 20 }; /* after so many, the rest goes unreported */

/* A value on its way into a field. */
struct conf_input {
	struct conf *conf;
	const struct conf_key *key;
	struct conf_place place;
	const char *text;
	void *field;
};

/* How `#` and `;` read within a value that has no quotes. */
enum conf_syntax {
	CONF_SYNTAX_WORD, /* they start a comment */
	CONF_SYNTAX_TEXT, /* they do so only after a blank */
	CONF_SYNTAX_PATH, /* they are part of it, unless they stand alone and no such file exists */
	CONF_SYNTAX_SECRET, /* they are part of it */
};

struct conf_type {
	/* Sets the field, or reports why not. */
	bool (*parse)(const struct conf_input *input);
	enum conf_syntax syntax;
	bool text; /* the field is a string, or NULL */
	bool list; /* the field is a conf_list, and `parse` adds one item */
};

struct conf_key {
	const char *name;
	const struct conf_type *type;
	size_t offset_bytes; /* of the field, from the start of the section */
	size_t field_bytes;
	bool live;	    /* a reload may change it; in [target] sections, every key is */
	const char *preset; /* the default, as a user would write it; or NULL */
	const char *meaning;

	uint16_t port;		    /* of an endpoint that names none */
	const char *const *choices; /* ends with NULL; an enum's are in its order */
	uint64_t least, most;	    /* of numbers and sizes, or the length of a text */
};

struct conf_kind {
	const char *name;
	const struct conf_key *keys; /* ends with a nameless key */
	size_t offset_bytes;	     /* in struct conf: the section, or the list of them */
	size_t named_bytes;	     /* the size of each in the list; 0 if it takes no name */
};

/* keys.c; ends with a nameless kind. */
extern const struct conf_kind conf_kinds[];

/* types.c */
extern const struct conf_type conf_type_address, conf_type_allow, conf_type_choice, conf_type_flag,
	conf_type_iqn, conf_type_name, conf_type_number, conf_type_path, conf_type_secret,
	conf_type_size, conf_type_size_choice, conf_type_user;
extern const struct conf_type conf_type_ascii, conf_type_naa;

extern const struct conf_type conf_type_endpoint, conf_type_host, conf_type_mac;

/* `path` as seen from the config file, if `place` is in one. */
const char *conf_resolve_path(struct conf *conf, struct conf_place place, const char *path);
/* NULL for a good name of a section, else what would be right. */
const char *conf_name_problem(const char *name);
/* Likewise for a CHAP name or secret. */
const char *conf_credential_problem(const char *text);

/* conf.c. Memory is zeroed, and lasts as long as the conf. */
void *conf_allocate(struct conf *conf, size_t bytes);
char *conf_printf(struct conf *conf, const char *format, ...) __attribute__((format(printf, 2, 3)));
void conf_append(struct conf *conf, struct conf_list *list, void *item);

/* section.c. These report what they cannot find. */
const struct conf_kind *conf_find_kind(struct conf *conf, struct conf_place place,
				       const char *name);
const struct conf_key *conf_find_key(struct conf *conf, struct conf_place place,
				     const struct conf_kind *kind, const char *name);
/* Starts a named section, or returns the one of a kind that takes no name. */
struct conf_section *conf_open_section(struct conf *conf, struct conf_place place,
				       const struct conf_kind *kind, const char *name);
/* These do not report. */
struct conf_section *conf_find_section(struct conf *conf, const char *kind, const char *name);
void conf_init_section(struct conf *conf, struct conf_section *section,
		       const struct conf_kind *kind);
/* If there are LUNs and no target, adds one that is named after the first LUN. */
void conf_imply_target(struct conf *conf);
bool conf_assign(struct conf *conf, struct conf_place place, struct conf_section *section,
		 const struct conf_key *key, const char *text);
bool conf_is_set(const struct conf_section *section, const char *key);

/* auth.c: reads secret files, and checks the credentials of targets and of discovery. */
void conf_finish_auth(struct conf *conf);
/* lab.c */
void conf_finish_lab(struct conf *conf);
/* ceph.c */
void conf_finish_ceph(struct conf *conf);
