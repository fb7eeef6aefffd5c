/* dejad: turns the command line into settings, and runs the daemon. */
#include <fcntl.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "target/daemon.h"
#include "target/log.h"

enum { EXIT_USAGE = 2, GO_ON = -1, FIRST_FLAG_VALUE = 256 };

enum action { SETTING, CONFIG, CHECK, SET, HELP, HELP_CONFIG, VERSION };

static const struct flag {
	const char *name;
	const char *argument; /* NULL if it takes none */
	enum action action;
	const char *setting; /* that it stands for */
	const char *meaning;
} flags[] = {
	{ "--config", "FILE", CONFIG, NULL, "read targets, LUNs and settings from FILE" },
	{ "--check", NULL, CHECK, NULL, "validate, change nothing, and exit" },
	{ "--listen", "ADDR[:PORT]", SETTING, "server.listen",
	  "where to serve (127.0.0.1:3260); repeatable" },
	{ "--allow", "WHO", SETTING, "target.allow",
	  "an initiator name, a CIDR block or any; repeatable" },
	{ "--iqn", "IQN", SETTING, "target.iqn", "the target's name" },
	{ "--cache", "SIZE", SETTING, "cache.size", "memory for the cache (256M)" },
	{ "--nic", "SIZE", SETTING, "nic.size", "modelled NIC memory (32M); 0 turns the tier off" },
	{ "--read-only", NULL, SETTING, "lun.read-only", "refuse writes" },
	{ "--control", "PATH", SETTING, "server.control", "the socket that `deja` talks to" },
	{ "--state", "DIR", SETTING, "server.state",
	  "where serial numbers and reservations are kept" },
	{ "--set", "SECTION.KEY=VALUE", SET, NULL,
	  "any setting, such as lun.write=back; repeatable" },
	{ "--help", NULL, HELP, NULL, "show this" },
	{ "--help-config", NULL, HELP_CONFIG, NULL, "list every setting" },
	{ "--version", NULL, VERSION, NULL, "show the version" },
};

struct command_line {
	int argc;
	char **argv;
	struct option options[ARRAY_SIZE(flags) + 1];
	const char *config;
	int first_file;
	bool check;
};

static void print_usage(FILE *out)
{
	fputs("Usage: dejad [OPTIONS] FILE...   serve raw files or block devices as iSCSI LUNs 0, 1, ...\n"
	      "       dejad [OPTIONS] --config FILE\n\n",
	      out);
	for (const struct flag *flag = flags; flag < flags + ARRAY_SIZE(flags); flag++)
		fprintf(out, "  %s %-*s%s\n", flag->name, 25 - (int)strlen(flag->name),
			flag->argument ?: "", flag->meaning);
	fputs("\nIt stays in the foreground. SIGHUP reloads; SIGTERM or Ctrl-C stores all data and stops it.\n",
	      out);
}

static int misused(const char *problem)
{
	if (problem)
		log_line("dejad: %s", problem);
	log_line("`dejad --help` lists the options");
	return EXIT_USAGE;
}

/* NULL at the end, or with `*bad` set once getopt has said what is wrong. */
static const struct flag *next_flag(struct command_line *line, bool *bad)
{
	int value = getopt_long(line->argc, line->argv, "h", line->options, NULL);

	*bad = value == '?';
	for (size_t i = 0; i < ARRAY_SIZE(flags); i++)
		if (value == line->options[i].val)
			return &flags[i];
	return NULL;
}

static void declare_flags(struct command_line *line)
{
	for (size_t i = 0; i < ARRAY_SIZE(flags); i++)
		line->options[i] = (struct option){
			.name = flags[i].name + strlen("--"),
			.has_arg = flags[i].argument ? required_argument : no_argument,
			.val = flags[i].action == HELP ? 'h' : FIRST_FLAG_VALUE + (int)i,
		};
}

static int print_about(enum action action)
{
	if (action == HELP)
		print_usage(stdout);
	else if (action == HELP_CONFIG)
		conf_print_keys(stdout);
	else
		puts("dejad " DEJA_VERSION);
	return fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The first pass finds out what to do. Returns GO_ON, or the exit status. */
static int read_intent(struct command_line *line)
{
	bool bad;

	for (const struct flag *flag; (flag = next_flag(line, &bad));) {
		if (flag->action >= HELP)
			return print_about(flag->action);
		if (flag->action == CONFIG && line->config)
			return misused("give --config only once");
		if (flag->action == CONFIG)
			line->config = optarg;
		line->check |= flag->action == CHECK;
	}
	if (bad)
		return misused(NULL);
	line->first_file = optind;
	if (line->config && optind < line->argc)
		return misused(
			"give either files or --config; a config names its files in [lun] sections");
	if (!line->config && optind == line->argc) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	return GO_ON;
}

/* The second pass comes after the config file, so that flags win wherever they stand. */
static bool read_settings(void *context, struct conf *conf)
{
	struct command_line *line = context;
	bool bad;

	if (line->config && !conf_read_file(conf, line->config))
		return false;
	conf_add_files(conf, line->argv + line->first_file,
		       (size_t)(line->argc - line->first_file));
	optind = 0;
	for (const struct flag *flag; (flag = next_flag(line, &bad));) {
		if (flag->action == SET)
			conf_set(conf, optarg);
		else if (flag->action == SETTING)
			conf_set_flag(conf, flag->name, flag->setting,
				      flag->argument ? optarg : "yes");
	}
	return conf_finish(conf);
}

/* Each LUN and each connection takes a descriptor, and the usual soft limit is 1024. */
static void allow_more_files(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

static bool serve(struct daemon *daemon)
{
	allow_more_files();
	if (!daemon_start(daemon))
		return false;
	daemon_announce(daemon);
	sd_notify(false, "READY=1");
	return daemon_serve(daemon);
}

static bool check(const struct conf *conf)
{
	printf("OK: %zu LUN%s in %zu target%s\n", conf->luns.count,
	       conf->luns.count == 1 ? "" : "s", conf->targets.count,
	       conf->targets.count == 1 ? "" : "s");
	return true;
}

static bool run(struct command_line *line)
{
	struct conf *conf = conf_create(stderr);
	struct daemon daemon;
	bool good;

	daemon_init(&daemon, conf, (struct daemon_settings){ read_settings, line });
	good = read_settings(line, conf) && daemon_check(&daemon) &&
	       (line->check ? check(conf) : serve(&daemon));
	daemon_close(&daemon);
	return good;
}

/* With stderr closed, a disk would get its descriptor, and the log would be written over it. */
static bool fill_standard_streams(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	return fd >= 0 ? !close(fd) : fcntl(STDERR_FILENO, F_GETFD) >= 0;
}

int main(int argc, char **argv)
{
	struct command_line line = { .argc = argc, .argv = argv };
	int status;

	if (!fill_standard_streams())
		return EXIT_FAILURE;
	declare_flags(&line);
	status = read_intent(&line);
	if (status != GO_ON)
		return status;
	return run(&line) ? EXIT_SUCCESS : EXIT_FAILURE;
}
