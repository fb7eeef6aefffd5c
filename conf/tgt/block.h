/* Inside the importer: the lines of one block, and what its parts share. */
#pragma once

#include "conf/keys.h"
#include "conf/tgt/lines.h"

struct tgt_block {
	struct tgt_line **lines, **end;
};

#define block_for_each(at, block) \
	for (struct tgt_line **at = (block).lines; (at) < (block).end; (at)++)

struct importer {
	struct conf *conf;
	FILE *out;
	bool offline;

	/* Of the target in hand. */
	struct tgt_block target; /* its own lines, without those of its stores */
	const char *name;
	uint32_t id;
	uint32_t next_number;
};

/* block.c */
/* Splits off the first lines of `rest` that share a target, or a store. */
struct tgt_block block_next_target(struct tgt_block *rest);
struct tgt_block block_next_store(struct tgt_block *rest);
/* The first line with this key, which now counts as carried over; or NULL. */
struct tgt_line *block_take(struct tgt_block block, const char *key);
/* Warns that the whole block is left out, and so of none of its lines. */
void block_skip(struct importer *importer, struct tgt_block block, const char *why);
/* Reports a value that is no number from 1 to `most`, and then returns 0. */
uint32_t import_number(struct importer *importer, const struct tgt_line *line, uint32_t most);
/* Writes a setting, in quotes where it needs them. */
void import_put(struct importer *importer, const char *key, const char *value);

/* lun.c */
void import_luns(struct importer *importer, struct tgt_block stores);
