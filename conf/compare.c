/* What a running daemon can make of new settings. */
#include <string.h>

#include "conf/keys.h"

static bool same_addresses(const struct conf_list *a, const struct conf_list *b)
{
	for (size_t i = 0; a->count == b->count && i < a->count; i++) {
		const struct conf_address *one = a->items[i], *other = b->items[i];

		if (memcmp(&one->socket, &other->socket, sizeof(one->socket)) != 0)
			return false;
	}
	return a->count == b->count;
}

static bool same_endpoint(const struct conf_address *a, const struct conf_address *b)
{
	return a && b ? !memcmp(&a->socket, &b->socket, sizeof(a->socket)) : a == b;
}

static bool same_value(const struct conf_key *key, const struct conf_section *a,
		       const struct conf_section *b)
{
	const void *one = (const char *)a + key->offset_bytes;
	const void *other = (const char *)b + key->offset_bytes;

	if (key->type == &conf_type_address)
		return same_addresses(one, other);
	if (key->type == &conf_type_endpoint)
		return same_endpoint(*(void *const *)one, *(void *const *)other);
	if (key->type->text)
		return !strcmp(*(char *const *)one ?: "", *(char *const *)other ?: "");
	return !memcmp(one, other, key->field_bytes);
}

static void refuse(struct conf *conf, const struct conf_section *section, const char *key)
{
	struct conf_place place = conf_place_of(section, key);

	place.source = place.source ?: conf->path;
	if (*section->name)
		conf_error(
			conf, place,
			"a change of `%s` in [%s %s] needs a restart; or remove the section in one reload, and add it in the next",
			key, section->kind->name, section->name);
	else
		conf_error(conf, place, "a change of `%s` in [%s] needs a restart", key,
			   section->kind->name);
}

/* Reports each key that differs between the two sections and is not live. */
static void check_live(struct conf *conf, const struct conf_section *section,
		       const struct conf_section *running)
{
	for (const struct conf_key *key = section->kind->keys; key->name; key++)
		if (!key->live && !same_value(key, section, running))
			refuse(conf, section, key->name);
}

const struct conf_lun *conf_find_lun(struct conf *conf, const char *name)
{
	return (const struct conf_lun *)conf_find_section(conf, "lun", name);
}

const struct conf_target *conf_find_target(struct conf *conf, const char *iqn)
{
	return conf_claim(conf, NULL, "iqn %s", iqn);
}

/* An initiator that has a disk mounted would go on writing to whatever takes its number. */
static void check_place(struct conf *conf, const struct conf_lun *lun, struct conf *running)
{
	const struct conf_lun *before = conf_find_lun(running, lun->section.name);
	const struct conf_target *target = conf_find_target(running, lun->target->iqn);
	struct conf_place place = conf_place_of(&lun->section, "number");
	const struct conf_lun *holder = target ? conf_claim(running, NULL, "number %u %s",
							    lun->number, target->section.name)
					       : NULL;

	if (before && before->target != target)
		conf_error(
			conf, conf_place_of(&lun->section, "target"),
			"moving LUN %s from %s to %s needs a restart; or remove it in one reload, and add it in the next",
			lun->section.name, before->target->iqn, lun->target->iqn);
	else if (before && before->number != lun->number)
		conf_error(
			conf, place,
			"LUN %s would move from number %u to %u, which needs a restart; keep it in place with `number = %u`",
			lun->section.name, before->number, lun->number, before->number);
	else if (!before && holder)
		conf_error(
			conf, place,
			"LUN %s would take number %u from LUN %s, and initiators could take one for the other; give it another `number`, or free that one in an earlier reload",
			lun->section.name, lun->number, holder->section.name);
}

/* The cache knows a group by its number, so a name keeps the one it has, and none is used again. */
static void keep_groups(struct conf *conf, struct conf *running)
{
	conf->group_count = running->group_count;
	for (size_t i = 0; i < conf->luns.count; i++) {
		struct conf_lun *lun = conf->luns.items[i];
		const struct conf_lun *first;

		if (!lun->share)
			continue;
		first = conf_claim(running, NULL, "share %s", lun->share)
				?: conf_claim(conf, NULL, "share %s", lun->share);
		if (first != lun)
			lun->share_group = first->share_group;
		else if (conf->group_count < UINT16_MAX)
			lun->share_group = ++conf->group_count;
		else
			conf_error(conf, conf_place_of(&lun->section, "share"),
				   "%d groups have been used, so another needs a restart",
				   UINT16_MAX);
	}
}

bool conf_succeed(struct conf *conf, struct conf *running)
{
	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++)
		if (!kind->named_bytes)
			check_live(conf, (void *)((char *)conf + kind->offset_bytes),
				   (void *)((char *)running + kind->offset_bytes));
	for (size_t i = 0; i < conf->luns.count; i++) {
		const struct conf_lun *lun = conf->luns.items[i];
		const struct conf_lun *before = conf_find_lun(running, lun->section.name);

		check_place(conf, lun, running);
		if (before)
			check_live(conf, &lun->section, &before->section);
	}
	keep_groups(conf, running);
	for (size_t i = 0; !conf->error_count && i < conf->server.listen.count; i++)
		((struct conf_address *)conf->server.listen.items[i])->bound =
			((struct conf_address *)running->server.listen.items[i])->bound;
	return !conf->error_count;
}
