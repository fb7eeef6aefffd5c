/* targets.conf as a flat list of settings, read as tgt-admin reads it. */
#pragma once

#include "conf/tgt/import.h"

/* A block's heading is a line too: <target X> has no key, and a store's has its kind as key. */
struct tgt_line {
	struct conf_place place;
	const char *target;	  /* "" outside any */
	const char *kind, *store; /* such as backing-store, and its path; "" outside any */
	const char *key, *value;
	size_t order;
	bool opens_block;
	bool used; /* for the caller */
};

/*
 * Appends to `lines`, in memory of `conf`. They are sorted by target, kind and store, which is
 * the order in which tgt-admin numbers things, and within those are as in the files.
 */
bool tgt_read_lines(struct conf *conf, const struct tgt_source *source, struct conf_list *lines);
