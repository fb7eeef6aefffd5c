/* Derives what the user left out, and checks settings against each other. */
#include <ctype.h>
#include <string.h>

#include "conf/address.h"
#include "conf/keys.h"

static bool clash(const struct sockaddr_storage *a, const struct sockaddr_storage *b)
{
	if (a->ss_family != b->ss_family || !address_port(a) || address_port(a) != address_port(b))
		return false;
	return address_is_wildcard(a) || address_is_wildcard(b) || !memcmp(a, b, sizeof(*a));
}

static bool check_listeners(struct conf *conf)
{
	const struct conf_list *list = &conf->server.listen;
	char text[ADDRESS_TEXT_BYTES], other_text[ADDRESS_TEXT_BYTES];

	for (size_t i = 0; i < list->count; i++) {
		const struct conf_address *address = list->items[i];

		if (i == CONF_MAX_LISTENERS)
			return conf_error(conf, address->place,
					  "more than the limit of %d addresses to listen on",
					  CONF_MAX_LISTENERS);
		for (size_t j = 0; j < i; j++) {
			const struct conf_address *other = list->items[j];

			if (clash(&address->socket, &other->socket))
				return conf_error(conf, address->place,
						  "listening on %s overlaps with %s; keep one",
						  address_format(&address->socket, text),
						  address_format(&other->socket, other_text));
		}
	}
	return true;
}

static void check_http_port(struct conf *conf, const struct conf_address *address,
			    const struct conf_address *other)
{
	char text[ADDRESS_TEXT_BYTES], other_text[ADDRESS_TEXT_BYTES];

	if (address && other && clash(&address->socket, &other->socket))
		conf_error(conf, address->place,
			   "HTTP on %s overlaps with %s; give it another port",
			   address_format(&address->socket, text),
			   address_format(&other->socket, other_text));
}

static void check_http_ports(struct conf *conf)
{
	for (size_t i = 0; i < conf->server.listen.count; i++) {
		check_http_port(conf, conf->server.http, conf->server.listen.items[i]);
		check_http_port(conf, conf->lab.listen, conf->server.listen.items[i]);
	}
	check_http_port(conf, conf->lab.listen, conf->server.http);
}

static void check_cache(struct conf *conf)
{
	if (conf->cache.remember && conf->cache.config.index == CACHE_INDEX_ADDRESS)
		conf_error(
			conf, conf_place_of(&conf->cache.section, "remember"),
			"`remember` finds blocks by their content, so it needs `index = content`");
}

static const struct conf_address *public_listener(const struct conf *conf)
{
	for (size_t i = 0; i < conf->server.listen.count; i++) {
		const struct conf_address *address = conf->server.listen.items[i];

		if (!address_is_loopback(&address->socket))
			return address;
	}
	return NULL;
}

static const char *derive_iqn(struct conf *conf, const char *name)
{
	bool complete = !iscsi_name_problem(name);
	char *iqn = conf_printf(conf, "%s%s", complete ? "" : CONF_IQN_PREFIX, name);

	for (char *at = iqn; *at; at++) {
		if (isalnum((uint8_t)*at))
			*at = (char)tolower(*at);
		else if (!complete && !strchr(".:", *at))
			*at = '-';
	}
	return iqn;
}

static void finish_target(struct conf *conf, struct conf_target *target,
			  const struct conf_address *public)
{
	const struct conf_section *section = &target->section;
	const struct conf_target *twin;
	char text[ADDRESS_TEXT_BYTES];

	if (!target->iqn)
		target->iqn = derive_iqn(conf, section->name);
	twin = conf_claim(conf, target, "iqn %s", target->iqn);
	if (twin)
		conf_error(conf, conf_place_of(section, "iqn"),
			   "targets %s and %s are both called %s; give each its own iqn",
			   twin->section.name, section->name, target->iqn);
	if (public && !target->allow.count && !target->auth.chap.user)
		conf_error(
			conf, section->place, "target %s would be open to all who reach %s; %s",
			section->name, address_format(&public->socket, text),
			conf->path
				? "give its [target] section `allow` (an initiator name, a CIDR block or any), or a chap-user and a chap-secret"
				: "add --allow with an initiator name, a CIDR block or any");
}

static bool find_target(struct conf *conf, struct conf_lun *lun)
{
	const struct conf_section *section = &lun->section;

	if (!lun->target_name && conf->targets.count > 1)
		return conf_error(conf, section->place,
				  "there are several targets, so LUN %s needs `target = NAME`",
				  section->name);
	lun->target = lun->target_name ? (void *)conf_find_section(conf, "target", lun->target_name)
				       : conf->targets.items[0];
	return lun->target || conf_error(conf, conf_place_of(section, "target"),
					 "there is no [target %s]; add it, or name one that exists",
					 lun->target_name);
}

static const struct conf_lun *claim_number(struct conf *conf, const struct conf_lun *lun)
{
	return conf_claim(conf, lun, "number %u %s", lun->number, lun->target->section.name);
}

/* Without `naa`, the identifier that initiators go by derives from the serial. */
static void check_identity(struct conf *conf, const struct conf_lun *lun)
{
	const char *key = lun->naa ? "naa" : "serial", *value = lun->naa ?: lun->serial;
	const struct conf_lun *twin = value ? conf_claim(conf, lun, "%s %s", key, value) : NULL;

	if (twin)
		conf_error(
			conf, conf_place_of(&lun->section, key),
			"LUN %s has this %s too, so initiators would take them for one disk; give each its own",
			twin->section.name, key);
}

static void check_lun(struct conf *conf, struct conf_lun *lun)
{
	const struct conf_section *section = &lun->section;
	const struct conf_lun *twin;

	if (!lun->path)
		conf_error(conf, section->place, "LUN %s needs `path = FILE`", section->name);
	if (lun->replicas && !conf->cache.remember)
		conf_error(
			conf, conf_place_of(section, "replicas"),
			"`replicas` finds copies through the maps, so it needs `remember = on` in [cache]");
	if (conf_is_set(section, "scratch-size") && lun->replicas != CONF_REPLICAS_SCRATCH)
		conf_warn(conf, conf_place_of(section, "scratch-size"),
			  "`scratch-size` has no effect without `replicas = scratch`");
	if (lun->size_bytes % lun->sector_bytes)
		conf_error(conf, conf_place_of(section, "size"),
			   "size must be a multiple of the sector, %u bytes", lun->sector_bytes);
	check_identity(conf, lun);
	if (find_target(conf, lun) && conf_is_set(section, "number") &&
	    (twin = claim_number(conf, lun)))
		conf_error(conf, conf_place_of(section, "number"),
			   "LUN %s already has number %u in this target; choose another",
			   twin->section.name, lun->number);
}

/* There are no more sections than numbers, so one is always free. */
static void number_lun(struct conf *conf, struct conf_lun *lun)
{
	struct conf_target *target = (struct conf_target *)lun->target;

	if (!target || conf_is_set(&lun->section, "number"))
		return;
	do
		lun->number = target->next_number++;
	while (claim_number(conf, lun));
}

/* Group 0 holds the LUNs that name none. */
static void group_lun(struct conf *conf, struct conf_lun *lun)
{
	const struct conf_lun *first;

	if (!lun->share)
		return;
	first = conf_claim(conf, lun, "share %s", lun->share);
	lun->share_group = first ? first->share_group : ++conf->group_count;
}

bool conf_finish(struct conf *conf)
{
	const struct conf_address *public = public_listener(conf);

	/* After a faulty line, these checks would mostly report its echoes. */
	if (conf->error_count)
		return false;
	if (!conf->luns.count && !conf_has_lab(conf))
		return conf_error(
			conf, (struct conf_place){ conf->path, 0 },
			"there is nothing to serve; add a [lun NAME] section with `path = FILE`");
	conf_imply_target(conf);
	check_listeners(conf);
	check_http_ports(conf);
	check_cache(conf);
	conf_finish_auth(conf);
	conf_finish_ceph(conf);
	for (size_t i = 0; i < conf->targets.count; i++)
		finish_target(conf, conf->targets.items[i], public);
	for (size_t i = 0; i < conf->luns.count; i++)
		check_lun(conf, conf->luns.items[i]);
	for (size_t i = 0; i < conf->luns.count; i++) {
		number_lun(conf, conf->luns.items[i]);
		group_lun(conf, conf->luns.items[i]);
	}
	conf_finish_lab(conf);
	return !conf->error_count;
}
