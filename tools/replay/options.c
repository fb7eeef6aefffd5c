#include "tools/replay/options.h"

#include <errno.h>

#include "conf/value.h"
#include "tools/commands.h"
#include "tools/replay/player.h"

#define SCHEME "iscsi://"

enum { MAX_TIMEOUT_S = 86400 };

static const char help[] =
	"Usage: deja replay [OPTIONS] TRACE... [DEVICE=]URL...\n\n"
	"Sends a trace's requests to any iSCSI target. Writes carry the recorded data, or else\n"
	"made-up data with the same duplicates. Requests that overlap keep their order.\n\n"
	"  --destroy-data    allow writes and unmaps: what the LUNs hold will be lost\n"
	"  --reads-only      send only the reads\n"
	"  --prepare         first write what the trace shows to have been on the disk\n"
	"  --pace            keep the recorded pace, instead of going flat out\n"
	"  --speed FACTOR    keep that pace, so many times faster\n"
	"  --wrap            fold addresses into a LUN that is too small\n"
	"  --depth N         requests in flight, 1 to 256 (default 32)\n"
	"  --timeout SECONDS how long to wait for an answer (default 60)\n"
	"  --initiator IQN   our name\n"
	"  --json            print the figures as JSON\n" TRACE_INPUT_HELP
	"\nURL is iscsi://[USER%SECRET@]HOST[:PORT]/IQN/LUN, as for `deja bench`. Give one for\n"
	"each device of the trace, in the order of their names, or pick devices with DEVICE=URL.\n";

static int take_number(struct trace_input *input, const char *flag, uint64_t *number, unsigned most)
{
	if (conf_parse_number(optarg, number) && *number && *number <= most)
		return EXIT_SUCCESS;
	return trace_input_fail(input, EXIT_USAGE, "%s: '%s' should be a number from 1 to %u", flag,
				optarg, most);
}

static int take_option(struct replay_options *options, struct trace_input *input, int option)
{
	char *end;

	switch (option) {
	case 0:
		return EXIT_SUCCESS;
	case 'h':
		options->help = true;
		return fputs(help, stdout) == EOF;
	case 'p':
		options->speed = options->speed > 0 ? options->speed : 1;
		return EXIT_SUCCESS;
	case 's':
		options->speed = strtod(optarg, &end);
		if (!*end && options->speed >= 1e-6 && options->speed <= 1e9)
			return EXIT_SUCCESS;
		return trace_input_fail(input, EXIT_USAGE,
					"--speed: '%s' should be a factor, such as 10 or 0.5",
					optarg);
	case 'd':
		return take_number(input, "--depth", &options->depth, PLAYER_MAX_DEPTH);
	case 't':
		return take_number(input, "--timeout", &options->timeout_s, MAX_TIMEOUT_S);
	case 'i':
		options->initiator = optarg;
		return EXIT_SUCCESS;
	default:
		return trace_input_option(input, option, optarg);
	}
}

static int take_url(struct replay_options *options, struct trace_input *input, char *word)
{
	struct route *route = &options->routes[options->route_count++];
	struct remote_lun *lun = &options->luns[options->lun_count];
	char *url = strcasestr(word, SCHEME);
	const char *fault = url_parse(&lun->url, url);

	if (!fault && url > word && url[-1] != '=')
		fault = "write it as URL or as DEVICE=URL";
	if (fault)
		return trace_input_fail(input, EXIT_USAGE, "URL %zu: %s", options->route_count,
					fault);
	if (url > word) {
		url[-1] = '\0';
		route->device = word;
	}
	if (!route->device != !options->routes[0].device)
		return trace_input_fail(input, EXIT_USAGE, "put DEVICE= before every URL, or none");
	/* Devices that share a LUN must share its session, or their overlaps would go unseen. */
	for (route->lun = options->luns; strcmp(route->lun->url.shown, lun->url.shown) != 0;)
		route->lun++;
	options->lun_count += route->lun == lun;
	return EXIT_SUCCESS;
}

static int take_words(struct replay_options *options, struct trace_input *input, char **words,
		      size_t count)
{
	int status = EXIT_SUCCESS;

	options->traces = words;
	options->routes = calloc(count + 1, sizeof(*options->routes));
	options->luns = calloc(count + 1, sizeof(*options->luns));
	if (!options->routes || !options->luns)
		return trace_input_fail(input, EXIT_FAILURE, "%s", strerror(ENOMEM));
	for (size_t i = 0; i < count && !status; i++) {
		if (strcasestr(words[i], SCHEME))
			status = take_url(options, input, words[i]);
		else
			options->traces[options->trace_count++] = words[i];
	}
	if (!status && !options->route_count)
		return trace_input_fail(input, EXIT_USAGE,
					"name a LUN to replay onto: iscsi://HOST[:PORT]/IQN/LUN");
	return status;
}

int replay_parse_options(struct replay_options *options, struct trace_input *input, int argc,
			 char **argv)
{
	int json = 0, destroy_data = 0, reads_only = 0, prepare = 0, wrap = 0;
	const struct option known[] = {
		{ "destroy-data", no_argument, &destroy_data, 1 },
		{ "reads-only", no_argument, &reads_only, 1 },
		{ "prepare", no_argument, &prepare, 1 },
		{ "wrap", no_argument, &wrap, 1 },
		{ "json", no_argument, &json, 1 },
		{ "pace", no_argument, NULL, 'p' },
		{ "speed", required_argument, NULL, 's' },
		{ "depth", required_argument, NULL, 'd' },
		{ "timeout", required_argument, NULL, 't' },
		{ "initiator", required_argument, NULL, 'i' },
		{ "help", no_argument, NULL, 'h' },
		TRACE_INPUT_OPTIONS,
		{ 0 },
	};

	*options = (struct replay_options){ .depth = 32,
					    .timeout_s = 60,
					    .initiator = "iqn.2026-12.invalid.deja:replay" };
	for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
		int status = take_option(options, input, option);

		if (status || options->help)
			return status;
	}
	options->json = json;
	options->destroy_data = destroy_data;
	options->reads_only = reads_only;
	options->prepare = prepare;
	options->wrap = wrap;
	if (prepare && !destroy_data)
		return trace_input_fail(input, EXIT_USAGE,
					"--prepare destroys what the LUN holds; "
					"add --destroy-data if it may be lost");
	return take_words(options, input, argv + optind, (size_t)(argc - optind));
}
