/* CHAP settings. No message here may show a secret. */
#include <stdlib.h>
#include <string.h>

#include "conf/keys.h"
#include "conf/text.h"

enum { SECRET_FILE_BYTES = 4096, STRONG_SECRET_BYTES = 12 };

/* Where a key such as `chap` `secret` was set. */
static struct conf_place place_of(struct conf *conf, const struct conf_section *section,
				  const char *role, const char *part)
{
	return conf_place_of(section, conf_printf(conf, "%s-%s", role, part));
}

static bool read_secret(struct conf *conf, struct conf_place place,
			struct conf_credential *credential)
{
	struct text_error error;
	char *text = text_load(credential->secret_file, SECRET_FILE_BYTES, &error);
	const char *problem = error.cause;

	if (text) {
		credential->secret = conf_printf(conf, "%s", text_trim(text));
		problem = *credential->secret ? conf_credential_problem(credential->secret)
					      : "it is empty";
		explicit_bzero(text, strlen(text));
		free(text);
	}
	return !problem ||
	       conf_error(conf, place, "secret file %s: %s", credential->secret_file, problem);
}

static bool finish_credential(struct conf *conf, const struct conf_section *section,
			      const char *role, struct conf_credential *credential)
{
	struct conf_place place =
		place_of(conf, section, role, credential->secret_file ? "secret-file" : "secret");

	if (credential->secret && credential->secret_file)
		return conf_error(conf, place,
				  "%s-secret and %s-secret-file are both set; keep one", role,
				  role);
	if (credential->secret_file && !read_secret(conf, place, credential))
		return false;
	if (credential->secret && !credential->user)
		return conf_error(conf, place, "this secret needs a %s-user", role);
	if (credential->user && !credential->secret)
		return conf_error(conf, place_of(conf, section, role, "user"),
				  "%s-user needs a %s-secret or a %s-secret-file", role, role,
				  role);
	if (credential->secret && strlen(credential->secret) < STRONG_SECRET_BYTES)
		conf_warn(
			conf, place,
			"a secret of fewer than %d characters is easy to guess, and Windows refuses it",
			STRONG_SECRET_BYTES);
	return true;
}

static void finish_auth(struct conf *conf, const struct conf_section *section,
			struct conf_auth *auth)
{
	bool chap_good = finish_credential(conf, section, "chap", &auth->chap);
	bool mutual_good = finish_credential(conf, section, "mutual", &auth->mutual);

	if (chap_good && mutual_good && auth->mutual.user && !auth->chap.user)
		conf_error(conf, conf_place_of(section, "mutual-user"),
			   "mutual CHAP needs a chap-user and a chap-secret as well");
}

/* Discovery is 0, and the targets follow. */
static struct conf_auth *auth_at(struct conf *conf, size_t index,
				 const struct conf_section **section)
{
	struct conf_target *target = index ? conf->targets.items[index - 1] : NULL;

	*section = target ? &target->section : &conf->discovery.section;
	return target ? &target->auth : &conf->discovery.auth;
}

static int compare_secrets(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* A target answers any challenge with its mutual secret, also another's (RFC 7143, 9.2.1). */
void conf_finish_auth(struct conf *conf)
{
	const char **secrets = conf_allocate(conf, (conf->targets.count + 1) * sizeof(*secrets));
	const struct conf_section *section;
	size_t count = 0;

	for (size_t i = 0; i <= conf->targets.count; i++) {
		struct conf_auth *auth = auth_at(conf, i, &section);

		finish_auth(conf, section, auth);
		if (auth->chap.secret && *auth->chap.secret)
			secrets[count++] = auth->chap.secret;
	}
	qsort(secrets, count, sizeof(*secrets), compare_secrets);
	for (size_t i = 0; i <= conf->targets.count; i++) {
		const struct conf_credential *mutual = &auth_at(conf, i, &section)->mutual;

		if (mutual->user && mutual->secret &&
		    bsearch(&mutual->secret, secrets, count, sizeof(*secrets), compare_secrets))
			conf_error(
				conf, conf_place_of(section, "mutual-user"),
				"the mutual secret must differ from every chap secret, or one side's proof could stand for the other's");
	}
}
