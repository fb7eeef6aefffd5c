/* Targets, accounts and allow lists. No message here may show a secret. */
#include <ctype.h>
#include <string.h>
#include <unistd.h>

#include "conf/tgt/block.h"

enum { MAX_TARGET_ID = (1 << 28) - 1, NAME_BYTES = 64 };

/* tgt has one secret for each name: the first that it is given. */
static const char *secret_of(struct importer *importer, const struct tgt_line *line,
			     const char **user)
{
	struct conf *conf = importer->conf;
	char *rest = conf_printf(conf, "%s", line->value), *key = "";
	const char *secret, *earlier;

	*user = strsep(&rest, " ");
	secret = strsep(&rest, " ");
	if (!secret || !*secret || strlen(*user) > CONF_MAX_SECRET_BYTES) {
		conf_error(conf, line->place,
			   "%s needs a name of at most 255 bytes, one space and a secret",
			   line->key);
		return NULL;
	}
	if (strpbrk(secret, "\"'\\$`;&|<>()"))
		conf_warn(
			conf, line->place,
			"this secret is kept as written, but tgt-admin passes it through a shell, so initiators may know another");
	/* In hex, since claims ignore letter case and tgt does not. */
	for (const char *at = *user; *at; at++)
		key = conf_printf(conf, "%s%02x", key, (uint8_t)*at);
	earlier = conf_claim(conf, secret, "account %s", key);
	if (earlier && strcmp(earlier, secret) != 0)
		conf_warn(conf, line->place,
			  "this secret is not carried over: tgt keeps the first that %s was given",
			  *user);
	return earlier ?: secret;
}

static bool put_account(struct importer *importer, const char *key, const char *role)
{
	const struct tgt_line *first = block_take(importer->target, key);

	block_for_each(at, importer->target) {
		const char *user, *secret;

		if (strcmp((*at)->key, key) != 0 || !(secret = secret_of(importer, *at, &user)))
			continue;
		(*at)->used = true;
		if (*at != first) {
			conf_warn(importer->conf, (*at)->place,
				  "%s %s is not carried over: a target has only one", key, user);
			continue;
		}
		import_put(importer, conf_printf(importer->conf, "%s-user", role), user);
		import_put(importer, conf_printf(importer->conf, "%s-secret", role), secret);
	}
	return first;
}

static void put_accounts(struct importer *importer, const char *incoming, const char *outgoing)
{
	if (put_account(importer, incoming, "chap"))
		put_account(importer, outgoing, "mutual");
}

static bool put_allowed(struct importer *importer, const char *key)
{
	bool any = false;

	block_for_each(at, importer->target) {
		if (strcmp((*at)->key, key) != 0)
			continue;
		import_put(importer, "allow", strcmp((*at)->value, "ALL") ? (*at)->value : "any");
		any = (*at)->used = true;
	}
	return any;
}

static void put_allow_list(struct importer *importer)
{
	bool by_address = put_allowed(importer, "initiator-address");
	bool by_name = put_allowed(importer, "initiator-name");

	if (!by_address && !by_name)
		import_put(importer, "allow", "any");
	else if (!by_address)
		conf_warn(
			importer->conf, block_take(importer->target, "initiator-name")->place,
			"with no initiator-address, tgt admits everyone; dejad admits only these names, unless you add `allow = any`");
}

/* What follows the last colon, made plain and unique. */
static const char *name_after(struct importer *importer, const char *iqn)
{
	const char *colon = strrchr(iqn, ':');
	char *stem = conf_printf(importer->conf, "%.*s", NAME_BYTES,
				 colon && colon[1] ? colon + 1 : iqn);
	const char *name = stem;

	for (char *at = stem; *at; at++)
		if (!isalnum((uint8_t)*at) && (*at != '.' || at == stem))
			*at = '-';
	for (uint32_t number = importer->id; conf_claim(importer->conf, iqn, "target %s", name);
	     number++)
		name = conf_printf(importer->conf, "%s.%u", stem, number);
	return name;
}

static void import_target(struct importer *importer, struct tgt_block all)
{
	struct tgt_block stores = all;
	const struct tgt_line *id, *state;

	importer->target = block_next_store(&stores);
	id = block_take(importer->target, "controller_tid");
	importer->id = id ? import_number(importer, id, MAX_TARGET_ID) : importer->id + 1;
	state = block_take(importer->target, "state");
	if (state && strcmp(state->value, "ready") != 0) {
		block_skip(importer, all, "its state is not ready");
		return;
	}
	importer->name = name_after(importer, (*all.lines)->target);
	fprintf(importer->out, "\n[target %s]\n", importer->name);
	import_put(importer, "iqn", (*all.lines)->target);
	put_allow_list(importer);
	put_accounts(importer, "incominguser", "outgoinguser");
	import_luns(importer, stores);
}

static void import_globals(struct importer *importer, struct tgt_block globals)
{
	importer->target = globals;
	if (!block_take(globals, "incomingdiscoveryuser"))
		return;
	fputs("\n[discovery]\n", importer->out);
	put_accounts(importer, "incomingdiscoveryuser", "outgoingdiscoveryuser");
}

static bool changes_nothing(const struct tgt_line *line)
{
	return line->opens_block ||
	       ((!strcmp(line->key, "default-driver") || !strcmp(line->key, "driver")) &&
		!strcmp(line->value, "iscsi"));
}

bool tgt_import(struct conf *conf, const struct tgt_source *source, FILE *out)
{
	struct importer importer = { .conf = conf, .out = out, .offline = source->offline };
	struct conf_list lines = { 0 };
	struct tgt_block all, rest;

	if (!tgt_read_lines(conf, source, &lines))
		return false;
	all.lines = (struct tgt_line **)lines.items;
	all.end = all.lines + lines.count;
	rest = all;
	fputs("# Imported from tgt. The keys from `vendor` to `naa-local` keep each disk's name.\n"
	      "\n[server]\nlisten = 0.0.0.0:3260\n",
	      out);
	if (!source->offline && !access("/proc/net/if_inet6", F_OK))
		import_put(&importer, "listen", "[::]:3260");
	if (!*(*rest.lines)->target)
		import_globals(&importer, block_next_target(&rest));
	while (rest.lines < rest.end && !conf->error_count)
		import_target(&importer, block_next_target(&rest));
	if (conf->error_count)
		return false;
	block_for_each(at, all)
		if (!(*at)->used && !changes_nothing(*at))
			conf_warn(conf, (*at)->place, "%.64s is not carried over", (*at)->key);
	return true;
}
