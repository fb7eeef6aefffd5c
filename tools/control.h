/* The client's end of the daemon's control socket. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

enum { CONTROL_TIMEOUT_S = 10, CONTROL_DISK_TIMEOUT_S = 120 };

/*
 * Sends `request`, whose reference it takes, to the daemon at `given`, or the default if that is
 * NULL. Returns the result, for the caller to release; or NULL, having said why on stderr.
 */
json_t *control_ask(const char *given, json_t *request);
/* The same, for work that waits on a disk. It passes on `file_fd` and closes it, unless -1. */
json_t *control_ask_with_file(const char *given, json_t *request, int file_fd);
/* Sends a bare command, and merges its result if that comes in pages. */
json_t *control_fetch(const char *given, const char *command, int timeout_s);

struct control_options {
	const char *control;
	bool json, help;
};

/* Leaves `optind` at the first operand. False if the usage is to be shown. */
bool control_read_options(struct control_options *given, int argc, char **argv);
/* Adds the options to it. Returns the exit status. */
int control_show_usage(const struct control_options *given, const char *usage);

/* A subcommand that takes only --json and --control, and sends one command. */
struct control_query {
	const char *command;
	const char *usage;
	int timeout_s;
	/* Returns the exit status. With `json`, the result has been printed already. */
	int (*conclude)(const json_t *result, bool json);
	void (*arrange)(json_t *result); /* optional; before anything is printed */
};

int control_run(const struct control_query *query, int argc, char **argv);
