#include "conf/tgt/block.h"

#include <string.h>

#include "conf/value.h"

static bool same_target(const struct tgt_line *a, const struct tgt_line *b)
{
	return !strcmp(a->target, b->target);
}

static bool same_store(const struct tgt_line *a, const struct tgt_line *b)
{
	return !strcmp(a->kind, b->kind) && !strcmp(a->store, b->store);
}

static struct tgt_block split(struct tgt_block *rest,
			      bool (*same)(const struct tgt_line *, const struct tgt_line *))
{
	struct tgt_block block = { rest->lines, rest->lines };
	const struct tgt_line *first = *rest->lines;

	while (block.end < rest->end && same(first, *block.end))
		block.end++;
	rest->lines = block.end;
	return block;
}

struct tgt_block block_next_target(struct tgt_block *rest)
{
	return split(rest, same_target);
}

struct tgt_block block_next_store(struct tgt_block *rest)
{
	return split(rest, same_store);
}

struct tgt_line *block_take(struct tgt_block block, const char *key)
{
	block_for_each(at, block) {
		if (!strcmp((*at)->key, key)) {
			(*at)->used = true;
			return *at;
		}
	}
	return NULL;
}

void block_skip(struct importer *importer, struct tgt_block block, const char *why)
{
	conf_warn(importer->conf, (*block.lines)->place, "%s is not carried over: %s",
		  (*block.lines)->value, why);
	block_for_each(at, block)
		(*at)->used = true;
}

uint32_t import_number(struct importer *importer, const struct tgt_line *line, uint32_t most)
{
	uint64_t number;

	if (conf_parse_number(line->value, &number) && number && number <= most)
		return (uint32_t)number;
	conf_error(importer->conf, line->place, "%s must be a whole number from 1 to %u", line->key,
		   most);
	return 0;
}

static bool is_plain(const char *value)
{
	for (; *value; value++)
		if (*value <= ' ' || *value > '~' || strchr("\"'#;", *value))
			return false;
	return true;
}

void import_put(struct importer *importer, const char *key, const char *value)
{
	if (is_plain(value))
		fprintf(importer->out, "%s = %s\n", key, value);
	else if (!strchr(value, '"'))
		fprintf(importer->out, "%s = \"%s\"\n", key, value);
	else if (!strchr(value, '\''))
		fprintf(importer->out, "%s = '%s'\n", key, value);
	else if (!strstr(value, "\u201d"))
		fprintf(importer->out, "%s = \u201c%s\u201d\n", key, value);
	else
		conf_error(importer->conf, (*importer->target.lines)->place,
			   "a %s has every kind of quote in it, so it cannot be written", key);
}
