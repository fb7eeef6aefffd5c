#include "target/scsi/reservation_change.h"

#include <string.h>

#define ACCEPTED ((struct reserve_verdict){ 0 })
#define CONFLICT ((struct reserve_verdict){ .conflict = true })
#define REFUSED(reason) ((struct reserve_verdict){ .sense = (reason) })

/* `holder` may be NULL with RESERVATION_NONE. */
static void set_reservation(struct reservations *state, enum reservation_type type,
			    const struct registration *holder)
{
	state->type = type;
	for (unsigned i = 0; i < state->count; i++)
		state->registrations[i].holder =
			&state->registrations[i] == holder && !type_is_held_by_all(type);
}

/* NULL if there are too many. */
static struct registration *add(struct reservations *state, const struct port *port, uint64_t key)
{
	if (state->count == MAX_REGISTRATIONS)
		return NULL;
	state->registrations[state->count] = (struct registration){ .key = key, .port = *port };
	return &state->registrations[state->count++];
}

/* The reservation goes with the last of its holders. Later registrations move down. */
static void drop(struct reservations *state, struct registration *registration)
{
	const struct registration *end = &state->registrations[--state->count];

	if (registration->holder || !state->count)
		state->type = RESERVATION_NONE;
	memmove(registration, registration + 1, (size_t)(end - registration) * sizeof(*end));
}

/* Drops those with `key`, or all if it is 0, but for `spared`. Returns whether any matched. */
static bool drop_key(struct reservations *state, uint64_t key, const struct port *spared)
{
	bool matched = false;

	for (unsigned i = state->count; i-- > 0;) {
		struct registration *registration = &state->registrations[i];

		if (key && registration->key != key)
			continue;
		matched = true;
		if (!spared || !port_equals(&registration->port, spared))
			drop(state, registration);
	}
	return matched;
}

static struct reserve_verdict register_key(struct reservations *state, struct registration *own,
					   const struct reserve_change *change)
{
	if (change->action == ACTION_REGISTER && change->key != (own ? own->key : 0))
		return CONFLICT;
	if (!own && !change->action_key)
		return ACCEPTED;

	if (!own) {
		own = add(state, change->issuer, change->action_key);
		if (!own)
			return REFUSED(SENSE_TOO_MANY_REGISTRATIONS);
		own->all_target_ports = change->all_target_ports;
	} else if (change->action_key) {
		own->key = change->action_key;
	} else {
		drop(state, own);
	}
	state->aptpl = change->aptpl;
	return ACCEPTED;
}

static struct reserve_verdict reserve(struct reservations *state, const struct registration *own,
				      enum reservation_type type)
{
	if (!state->type)
		set_reservation(state, type, own);
	return reservations_held_by(state, own) && state->type == type ? ACCEPTED : CONFLICT;
}

static struct reserve_verdict release(struct reservations *state, const struct registration *own,
				      enum reservation_type type)
{
	if (!reservations_held_by(state, own))
		return ACCEPTED;
	if (state->type != type)
		return REFUSED(SENSE_INVALID_RELEASE);
	set_reservation(state, RESERVATION_NONE, NULL);
	return ACCEPTED;
}

static struct reserve_verdict preempt(struct reservations *state,
				      const struct reserve_change *change)
{
	const struct registration *holder = reservations_holder(state);
	uint64_t key = change->action_key;
	bool takes_over = holder ? holder->key == key : state->type && !key;

	if (!takes_over && !key)
		return REFUSED(SENSE_INVALID_PARAMETER);
	if (!takes_over)
		return drop_key(state, key, NULL) ? ACCEPTED : CONFLICT;
	/* Scope and type count only here, so that they could not be checked before. */
	if (!type_is_valid(change->type))
		return REFUSED(SENSE_INVALID_CDB_FIELD);
	drop_key(state, key, change->issuer);
	set_reservation(state, change->type, reservations_find(state, change->issuer));
	return ACCEPTED;
}

static struct reserve_verdict move(struct reservations *state, struct registration *own,
				   const struct reserve_change *change)
{
	struct registration *recipient = reservations_find(state, &change->recipient);

	if (!own->holder)
		return CONFLICT;
	if (!change->action_key || recipient == own)
		return REFUSED(SENSE_INVALID_PARAMETER);
	if (!recipient)
		recipient = add(state, &change->recipient, change->action_key);
	if (!recipient)
		return REFUSED(SENSE_TOO_MANY_REGISTRATIONS);
	set_reservation(state, state->type, recipient);
	if (change->unregister)
		drop(state, own);
	state->aptpl = change->aptpl;
	return ACCEPTED;
}

struct reserve_verdict reservations_change(struct reservations *state,
					   const struct reserve_change *change)
{
	struct registration *own = reservations_find(state, change->issuer);

	if (change->action != ACTION_RESERVE && change->action != ACTION_RELEASE)
		state->generation++;
	if (change->action == ACTION_REGISTER || change->action == ACTION_REGISTER_IGNORING_KEY)
		return register_key(state, own, change);
	if (!own || own->key != change->key)
		return CONFLICT;

	switch (change->action) {
	case ACTION_RESERVE:
		return type_is_valid(change->type) ? reserve(state, own, change->type)
						   : REFUSED(SENSE_INVALID_CDB_FIELD);
	case ACTION_RELEASE:
		return release(state, own, change->type);
	case ACTION_CLEAR:
		drop_key(state, 0, NULL);
		return ACCEPTED;
	case ACTION_REGISTER_AND_MOVE:
		return move(state, own, change);
	default:
		return preempt(state, change);
	}
}
