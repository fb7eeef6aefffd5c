#include "tools/bench/options.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cache/list.h"
#include "conf/text.h"
#include "conf/value.h"

enum {
	SECTOR_BYTES = 512,
	DEFAULT_SECONDS = 10,
	MAX_CONNECTIONS = 4096,
	MAX_NAME_BYTES = 223,
	FIRST_FLAG = 256,
};

const char *const bench_pattern_names[] = { "random", "sequential", "zipf", NULL };
const char *const bench_data_names[] = { "new", "fixed", NULL };

enum kind { SWITCH, COUNT, SIZE, REAL, CHOICE, TEXT };

struct flag {
	const char *name;
	const char *argument;
	enum kind kind;
	size_t field;
	const char *initial;
	const char *meaning;
	double min, max;
	const char *const *choices;
};

#define AT(member) .field = offsetof(struct bench_options, member)

static const struct flag flags[] = {
	{ "size", "SIZE", SIZE, AT(request_bytes), "4K", "bytes in a request", 512, 16 << 20 },
	{ "depth", "N", COUNT, AT(depth), "32", "requests in flight on a connection", 1, 1024 },
	{ "connections", "N", COUNT, AT(connections), "1", "sessions to each URL", 1,
	  MAX_CONNECTIONS },
	{ "span", "SIZE", SIZE, AT(span_bytes), NULL, "use only this much of each LUN's start", 512,
	  0x1p62 },
	{ "pattern", "NAME", CHOICE, AT(pattern), "random", "random, sequential or zipf",
	  .choices = bench_pattern_names },
	{ "zipf", "EXPONENT", REAL, AT(zipf_exponent), NULL,
	  "--pattern zipf, with this skew in place of 0.99", 0.01, 4 },
	{ "writes", "PERCENT", REAL, AT(write_percent), "0", "share of requests that write", 0,
	  100 },
	{ "destroy-data", NULL, SWITCH, AT(destroy_data),
	  .meaning = "allow writes; what the LUNs hold is lost" },
	{ "data", "KIND", CHOICE, AT(data), "new", "new every time, or fixed by seed and address",
	  .choices = bench_data_names },
	{ "duplicates", "PERCENT", REAL, AT(duplicate_percent), "0",
	  "share of 4 KiB blocks drawn from 256 contents", 0, 100 },
	{ "seed", "N", COUNT, AT(seed), "1", "chooses fixed data and Zipf's hot blocks", 0,
	  UINT32_MAX },
	{ "verify", NULL, SWITCH, AT(verify), .meaning = "check the data; see below" },
	{ "seconds", "S", REAL, AT(seconds), NULL, "how long to run (10; no limit with --once)",
	  0.001, 1e7 },
	{ "once", NULL, SWITCH, AT(once), .meaning = "visit each block once, then stop" },
	{ "flush", NULL, SWITCH, AT(flush), .meaning = "end with a flush, and count its time" },
	{ "timeout", "S", REAL, AT(timeout_seconds), "60", "fail if nothing completes for so long",
	  0.1, 86400 },
	{ "initiator", "IQN", TEXT, AT(initiator), "iqn.2026-12.invalid.deja:bench", "our name", 1,
	  MAX_NAME_BYTES },
	{ "json", NULL, SWITCH, AT(json), .meaning = "print the result as JSON" },
	{ "help", NULL, SWITCH, AT(help), .meaning = "print this text" },
};

void bench_print_help(void)
{
	puts("Usage: deja bench [OPTIONS] URL...\n\n"
	     "Loads any iSCSI target, and reports IOPS, bandwidth and latency.\n"
	     "A URL is iscsi://[USER%SECRET@]HOST[:PORT]/IQN/LUN. Several are loaded together.\n");
	for (const struct flag *flag = flags; flag < flags + ARRAY_SIZE(flags); flag++) {
		printf("  --%s %-*s%s", flag->name, 20 - (int)strlen(flag->name),
		       flag->argument ?: "", flag->meaning);
		if (flag->initial)
			printf(" (%s)", flag->initial);
		putchar('\n');
	}
	puts("\nWith writes, --verify checks every read of a block that the run wrote, and reads\n"
	     "all of them back at the end. Without, it expects what `--data fixed` wrote earlier\n"
	     "with the same --seed and --duplicates.\n\n"
	     "CHAP credentials may instead be in LIBISCSI_CHAP_USERNAME and _PASSWORD, and for\n"
	     "mutual CHAP in LIBISCSI_CHAP_TARGET_USERNAME and _PASSWORD.");
}

__attribute__((format(printf, 1, 2))) static bool refuse(const char *format, ...)
{
	char message[1024], shown[sizeof(message)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	text_escape(shown, sizeof(shown), message);
	fprintf(stderr, "deja bench: %s\nTry `deja bench --help`.\n", shown);
	return false;
}

static bool within(const struct flag *flag, double value)
{
	return value >= flag->min && value <= flag->max;
}

static bool set_size(const struct flag *flag, uint64_t *bytes, const char *text)
{
	char max[CONF_SIZE_TEXT_BYTES];

	if (conf_parse_size(text, bytes) && within(flag, (double)*bytes))
		return true;
	return refuse("--%s takes a size such as 64K, from 512 B to %s", flag->name,
		      conf_format_size((uint64_t)flag->max, max));
}

static bool set_real(const struct flag *flag, double *number, const char *text)
{
	char *end;

	*number = strtod(text, &end);
	if (end != text && *end == '%' && !strcmp(flag->argument, "PERCENT"))
		end++;
	if (end != text && !*end && within(flag, *number))
		return true;
	return refuse("--%s takes a number from %.8g to %.8g", flag->name, flag->min, flag->max);
}

static bool set_choice(const struct flag *flag, unsigned *choice, const char *text)
{
	for (*choice = 0; flag->choices[*choice]; ++*choice)
		if (!strcasecmp(text, flag->choices[*choice]))
			return true;
	return refuse("--%s takes one of these: %s", flag->name, flag->meaning);
}

/* No message quotes the value: where one was forgotten, the URL and its secret take its place. */
static bool set(struct bench_options *options, const struct flag *flag, const char *text)
{
	void *field = (char *)options + flag->field;

	switch (flag->kind) {
	case SWITCH:
		*(bool *)field = true;
		return true;
	case COUNT:
		return (conf_parse_number(text, field) &&
			within(flag, (double)*(uint64_t *)field)) ||
		       refuse("--%s takes a whole number from %.0f to %.0f", flag->name, flag->min,
			      flag->max);
	case SIZE:
		return set_size(flag, field, text);
	case REAL:
		return set_real(flag, field, text);
	case CHOICE:
		return set_choice(flag, field, text);
	case TEXT:
		*(const char **)field = text;
		return within(flag, (double)strlen(text)) ||
		       refuse("--%s takes %.0f to %.0f bytes", flag->name, flag->min, flag->max);
	}
	return false;
}

static bool refuse_flag(int found, const char *word)
{
	if (optopt >= FIRST_FLAG)
		return refuse("--%s %s", flags[optopt - FIRST_FLAG].name,
			      found == ':' ? "needs a value" : "takes no value");
	if (optopt)
		return refuse("unknown option -%c", optopt);
	return refuse("unknown or ambiguous option %.*s", (int)strcspn(word, "=:"), word);
}

static bool parse_flags(struct bench_options *options, int argc, char **argv)
{
	struct option known[ARRAY_SIZE(flags) + 1] = { 0 };
	int found;

	for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
		known[i] = (struct option){ flags[i].name, flags[i].kind != SWITCH, NULL,
					    FIRST_FLAG + (int)i };
		if (flags[i].initial)
			set(options, &flags[i], flags[i].initial);
	}
	while ((found = getopt_long(argc, argv, ":h", known, NULL)) != -1) {
		if (found == 'h')
			options->help = true;
		else if (found < FIRST_FLAG)
			return refuse_flag(found, argv[optind - 1]);
		else if (!set(options, &flags[found - FIRST_FLAG], optarg))
			return false;
	}
	return true;
}

static bool parse_urls(struct bench_options *options, char **words, size_t count)
{
	if (!count)
		return refuse("needs a URL, such as iscsi://127.0.0.1/IQN/0");
	if (count * options->connections > MAX_CONNECTIONS)
		return refuse("at most %d connections in all", MAX_CONNECTIONS);
	options->urls = calloc(count, sizeof(*options->urls));
	if (!options->urls)
		return refuse("out of memory");
	options->url_count = count;
	for (size_t i = 0; i < count; i++) {
		const char *wrong = url_parse(&options->urls[i], words[i]);

		if (wrong)
			return refuse("%s", wrong);
		for (size_t earlier = 0; earlier < i; earlier++)
			if (!strcasecmp(options->urls[earlier].shown, options->urls[i].shown))
				return refuse("%s is given twice; use --connections",
					      options->urls[i].shown);
	}
	return true;
}

static bool check_together(const struct bench_options *options)
{
	if (options->request_bytes % SECTOR_BYTES)
		return refuse("--size must be a multiple of %d", SECTOR_BYTES);
	if (options->span_bytes && options->span_bytes < options->request_bytes)
		return refuse("--span is smaller than --size");
	if (options->once && options->pattern == BENCH_ZIPF)
		return refuse("--once visits every block alike, so it cannot follow Zipf's law");
	if (options->write_percent > 0 && !options->destroy_data)
		return refuse("writing destroys what the LUN holds; "
			      "add --destroy-data if it may be lost");
	return true;
}

bool bench_parse_options(struct bench_options *options, int argc, char **argv)
{
	*options = (struct bench_options){ 0 };
	if (!parse_flags(options, argc, argv))
		return false;
	if (options->help)
		return true;
	if (options->zipf_exponent > 0 && options->pattern == BENCH_SEQUENTIAL)
		return refuse("--zipf and --pattern sequential exclude each other");
	if (options->zipf_exponent > 0)
		options->pattern = BENCH_ZIPF;
	else
		options->zipf_exponent = 0.99;
	if (options->seconds == 0 && !options->once)
		options->seconds = DEFAULT_SECONDS;
	return parse_urls(options, argv + optind, (size_t)(argc - optind)) &&
	       check_together(options);
}
