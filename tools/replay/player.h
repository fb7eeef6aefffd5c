/*
 * Sends a script's steps in order, several at a time. A step waits for every earlier one that it
 * overlaps, unless both are reads; a flush waits for the earlier writes of its LUN.
 */
#pragma once

#include "tools/bench/latency.h"
#include "tools/replay/lun.h"
#include "tools/replay/script.h"

enum { PLAYER_MAX_DEPTH = 256 };

struct play_settings {
	const char *label; /* of the progress line */
	struct remote_lun *luns;
	size_t lun_count;
	struct remote_lun *const *lun_of_device;
	size_t depth;
	double speed; /* 1 for the recorded pace; 0 for flat out */
	bool wrap;    /* else what lies beyond the end of its LUN is left out */
};

/* Zero it first. */
struct play_result {
	uint64_t requests[TRACE_OP_COUNT], bytes[TRACE_OP_COUNT];
	uint64_t recorded_writes; /* with the trace's own data */
	uint64_t retries;
	uint64_t elapsed_ns, lag_ns; /* the lag is the most that a step was late */
	struct latency latency;
	bool interrupted;
	char fault[1280];
};

/* False after a fault, which ends the replay and closes the LUNs. SIGINT ends it in good order. */
bool play(struct script *script, const struct play_settings *settings, struct play_result *result);
