/* deja import-tgt: prints the config that stands for a targets.conf, and checks it. */
#include <stdio.h>
#include <string.h>

#include "conf/tgt/import.h"
#include "target/log.h"
#include "tools/commands.h"

#define USAGE                                                                                   \
	"Usage: deja import-tgt FILE\n\n"                                                       \
	"Prints a config that serves the disks of tgt's FILE, usually /etc/tgt/targets.conf,\n" \
	"with the same IQNs, LUN numbers, identities, credentials and allow lists. It holds\n"  \
	"the secrets. Whatever is not carried over is named on standard error.\n\n"             \
	"Run it where the disks are: tgt numbers only those that exist.\n"

static bool check(char *text)
{
	struct conf *conf = conf_create(stderr);
	bool good = conf_read_text(conf, "the new config", text) && conf_finish(conf);

	conf_destroy(conf);
	if (!good)
		log_line("deja: dejad will refuse the new config until that is put right");
	return good;
}

static bool import(const char *path)
{
	char *text = NULL;
	size_t text_bytes;
	FILE *out = open_memstream(&text, &text_bytes);
	struct conf *conf = conf_create(stderr);
	bool good = out && tgt_import(conf, &(struct tgt_source){ .path = path }, out);

	conf_destroy(conf);
	if (!out || fclose(out)) {
		log_line("deja: out of memory");
		good = false;
	}
	if (good) {
		fputs(text, stdout);
		good = check(text);
	}
	free(text);
	return good;
}

int import_tgt_command(int argc, char **argv)
{
	if (argc == 2 && (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))) {
		fputs(USAGE, stdout);
		return EXIT_SUCCESS;
	}
	if (argc != 2 || *argv[1] == '-') {
		fputs(USAGE, stderr);
		return EXIT_USAGE;
	}
	return import(argv[1]) ? EXIT_SUCCESS : EXIT_FAILURE;
}
