/* Turns tgt's targets.conf into a config that serves the same disks under the same names. */
#pragma once

#include "conf/conf.h"

enum {
	TGT_MAX_FILES = 4096, /* included ones too; together they may have CONF_MAX_FILE_BYTES */
	TGT_MAX_INCLUDE_DEPTH = 16,
};

struct tgt_source {
	const char *path;
	char *text;   /* decoded; it is altered. NULL to read `path` */
	bool offline; /* look at no file: includes are empty, and every disk exists */
};

/*
 * Writes the config to `out`. What is left behind is a warning of `conf`, which also lends its
 * memory and is otherwise unchanged. False after a fault, which has been reported.
 */
bool tgt_import(struct conf *conf, const struct tgt_source *source, FILE *out);
