/* What each service action of PERSISTENT RESERVE OUT does to the state (SPC-4 5.13.7 to 11). */
#pragma once

#include "target/scsi/reservation.h"
#include "target/scsi/sense.h"

enum reserve_action {
	ACTION_REGISTER,
	ACTION_RESERVE,
	ACTION_RELEASE,
	ACTION_CLEAR,
	ACTION_PREEMPT,
	ACTION_PREEMPT_AND_ABORT,
	ACTION_REGISTER_IGNORING_KEY,
	ACTION_REGISTER_AND_MOVE,
};

struct reserve_change {
	enum reserve_action action;
	const struct port *issuer;
	enum reservation_type type;
	uint64_t key;
	uint64_t action_key;
	bool aptpl;
	bool all_target_ports;
	bool unregister;       /* of a move */
	struct port recipient; /* of a move */
};

struct reserve_verdict {
	bool conflict;
	enum sense sense;
};

/* `state` needs room for one more registration, and is to be thrown away after a refusal. */
struct reserve_verdict reservations_change(struct reservations *state,
					   const struct reserve_change *change);
