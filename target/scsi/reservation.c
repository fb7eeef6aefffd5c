/* The rules that reservations impose, and the older RESERVE and RELEASE commands (SPC-2). */
#include "target/scsi/command.h"

#include <stdlib.h>
#include <string.h>

bool port_equals(const struct port *a, const struct port *b)
{
	return memcmp(a->isid, b->isid, sizeof(a->isid)) == 0 && strcmp(a->name, b->name) == 0;
}

struct reservations *reservations_create(unsigned room)
{
	return calloc(1, sizeof(struct reservations) + room * sizeof(struct registration));
}

struct registration *reservations_find(struct reservations *state, const struct port *port)
{
	for (unsigned i = 0; i < state->count; i++)
		if (port_equals(&state->registrations[i].port, port))
			return &state->registrations[i];
	return NULL;
}

struct registration *reservations_holder(struct reservations *state)
{
	for (unsigned i = 0; i < state->count; i++)
		if (state->registrations[i].holder)
			return &state->registrations[i];
	return NULL;
}

bool reservations_held_by(const struct reservations *state, const struct registration *who)
{
	return who->holder || type_is_held_by_all(state->type);
}

static bool has_full_access(struct reservations *state, const struct scsi_nexus *nexus)
{
	const struct registration *own = reservations_find(state, &nexus->port);

	return own && (own->holder || type_admits_registrants(state->type));
}

static bool type_lets_anyone_read(enum reservation_type type)
{
	return type == WRITE_EXCLUSIVE || type == WRITE_EXCLUSIVE_REGISTRANTS_ONLY ||
	       type == WRITE_EXCLUSIVE_ALL_REGISTRANTS;
}

bool reservation_conflicts(const struct scsi_lun *lun, const struct scsi_nexus *nexus,
			   enum access access)
{
	enum reservation_type type = lun->reservations->type;

	if (access == ACCESS_ANY)
		return false;
	if (lun->reserved_by)
		return lun->reserved_by != nexus;
	if (!type || access == ACCESS_STATUS ||
	    (access == ACCESS_READ && type_lets_anyone_read(type)))
		return false;
	return !has_full_access(lun->reservations, nexus);
}

/* Once anyone is registered, RESERVE and RELEASE change nothing (SPC-4 5.13.3). */
static bool finished_by_registrations(struct command *command)
{
	const struct scsi_lun *lun = command->lun;

	if (!lun->reservations->count && !lun->saving_reservations)
		return false;
	command_finish(command, has_full_access(lun->reservations, command->task->nexus)
					? SCSI_GOOD
					: SCSI_RESERVATION_CONFLICT);
	return true;
}

void run_reserve(struct command *command)
{
	struct scsi_lun *lun = command->lun;

	if (finished_by_registrations(command))
		return;
	if (!lun->reserved_by)
		lun->reserved_by = command->task->nexus;
	command_finish(command, lun->reserved_by == command->task->nexus
					? SCSI_GOOD
					: SCSI_RESERVATION_CONFLICT);
}

void run_release(struct command *command)
{
	if (finished_by_registrations(command))
		return;
	if (command->lun->reserved_by == command->task->nexus)
		command->lun->reserved_by = NULL;
	command_succeed(command);
}
