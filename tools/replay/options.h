/* The command line of `deja replay`. */
#pragma once

#include "tools/replay/lun.h"
#include "tools/trace/input.h"

/* One URL of the command line. */
struct route {
	const char *device; /* NULL if it has no NAME= */
	struct remote_lun *lun;
};

struct replay_options {
	bool help, json, destroy_data, reads_only, prepare, wrap;
	double speed; /* 0 for flat out */
	uint64_t depth, timeout_s;
	const char *initiator;

	char **traces;
	int trace_count;
	struct route *routes;
	size_t route_count;
	struct remote_lun *luns; /* one for each distinct URL */
	size_t lun_count;
};

/* Returns the exit status. The caller frees `routes` and `luns` whatever it is. */
int replay_parse_options(struct replay_options *options, struct trace_input *input, int argc,
			 char **argv);
