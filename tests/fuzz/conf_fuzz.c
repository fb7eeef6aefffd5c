/* A config file in any encoding, followed by any number of "\n--set ASSIGNMENT". */
#include <stdlib.h>
#include <string.h>

#include "conf/conf.h"
#include "conf/text.h"

#define SET "\n--set "

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes);

static void require(bool condition)
{
	if (!condition)
		abort();
}

static char *cut_at_set(char *text)
{
	char *next = strstr(text, SET);

	if (!next)
		return NULL;
	*next = '\0';
	return next + strlen(SET);
}

/* The input must not choose files to open. */
static void forget_secret_files(struct conf_auth *auth)
{
	auth->chap.secret_file = auth->mutual.secret_file = NULL;
}

static void check_accepted(const struct conf *conf)
{
	require(conf->server.listen.count && conf->cache.config.size_bytes >= CACHE_MIN_BYTES);
	for (size_t i = 0; i < conf->targets.count; i++) {
		const struct conf_target *target = conf->targets.items[i];

		require(!iscsi_name_problem(target->iqn));
		require(!target->auth.chap.user == !target->auth.chap.secret);
	}
	for (size_t i = 0; i < conf->luns.count; i++) {
		const struct conf_lun *lun = conf->luns.items[i];

		require(lun->path && lun->target && lun->number <= CONF_MAX_LUN_NUMBER);
		for (size_t j = 0; j < i; j++) {
			const struct conf_lun *other = conf->luns.items[j];

			require(other->target != lun->target || other->number != lun->number);
		}
	}
}

static bool parse(struct conf *conf, char *text)
{
	char *next = cut_at_set(text);

	conf_read_text(conf, "fuzz.conf", text);
	while ((text = next)) {
		next = cut_at_set(text);
		conf_set(conf, text);
	}
	forget_secret_files(&conf->discovery.auth);
	for (size_t i = 0; i < conf->targets.count; i++)
		forget_secret_files(&((struct conf_target *)conf->targets.items[i])->auth);
	return conf_finish(conf);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
	struct text_error error;
	char *text = text_decode(data, size_bytes, &error), *messages;
	size_t message_bytes;
	struct conf *conf;
	FILE *errors;
	bool good;

	if (!text)
		return 0;
	errors = open_memstream(&messages, &message_bytes);
	conf = conf_create(errors);
	good = parse(conf, text);
	if (good)
		check_accepted(conf);
	conf_destroy(conf);
	fclose(errors);
	require((good || message_bytes) && text_is_utf8(messages) && !strchr(messages, '\033'));
	free(messages);
	free(text);
	return 0;
}
