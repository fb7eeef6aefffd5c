/* A targets.conf in any encoding. What is imported goes on to our own parser. */
#include <stdlib.h>
#include <string.h>

#include "conf/text.h"
#include "conf/tgt/import.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes);

static void require(bool condition)
{
	if (!condition)
		abort();
}

/* No target may come out open by accident, nor a value turn into a key that names a file. */
static void check_config(char *text, FILE *errors)
{
	struct conf *conf = conf_create(errors);

	if (conf_read_text(conf, "new.conf", text)) {
		for (size_t i = 0; i < conf->targets.count; i++) {
			const struct conf_target *target = conf->targets.items[i];

			require(target->allow.count && !target->auth.chap.secret_file);
		}
		conf_finish(conf);
	}
	conf_destroy(conf);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
	struct text_error error;
	struct tgt_source source = { "fuzz.conf", text_decode(data, size_bytes, &error), true };
	size_t message_bytes, config_bytes;
	char *messages, *config;
	struct conf *conf;
	FILE *errors, *out;
	bool good;

	if (!source.text)
		return 0;
	errors = open_memstream(&messages, &message_bytes);
	out = open_memstream(&config, &config_bytes);
	conf = conf_create(errors);
	good = tgt_import(conf, &source, out);
	conf_destroy(conf);
	fclose(out);
	if (good)
		check_config(config, errors);
	fclose(errors);
	require((good || message_bytes) && text_is_utf8(messages) && !strchr(messages, '\033'));
	free(messages);
	free(config);
	free(source.text);
	return 0;
}
