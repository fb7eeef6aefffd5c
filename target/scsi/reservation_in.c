/* PERSISTENT RESERVE IN (SPC-4 6.15). */
#include "target/scsi/command.h"

#include <string.h>

#include "target/scsi/transport_id.h"

enum action { READ_KEYS, READ_RESERVATION, REPORT_CAPABILITIES, READ_FULL_STATUS };

static void add_keys(struct command *command, const struct reservations *state)
{
	for (unsigned i = 0; i < state->count; i++)
		field_store(reply_add(command, sizeof(uint64_t)), sizeof(uint64_t),
			    state->registrations[i].key);
}

static void add_reservation(struct command *command, struct reservations *state)
{
	const struct registration *holder = reservations_holder(state);

	if (!state->type)
		return;

	struct {
		uint8_t key[8], obsolete[5], type, obsolete2[2];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->key, holder ? holder->key : 0);
	data->type = (uint8_t)state->type;
}

static void add_status(struct command *command, const struct reservations *state,
		       const struct registration *registration)
{
	enum { HOLDER = 0x01, ALL_TARGET_PORTS = 0x02 };
	uint8_t id[MAX_TRANSPORT_ID_BYTES];
	size_t id_bytes = transport_id_format(id, &registration->port);
	struct {
		uint8_t key[8], reserved[4], flags, type, reserved2[4], target_port[2], id_bytes[4];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->key, registration->key);
	if (reservations_held_by(state, registration)) {
		data->flags = HOLDER;
		data->type = (uint8_t)state->type;
	}
	if (registration->all_target_ports)
		data->flags |= ALL_TARGET_PORTS;
	field_set(data->target_port, TARGET_PORT);
	field_set(data->id_bytes, id_bytes);
	memcpy(reply_add(command, id_bytes), id, id_bytes);
}

static void add_capabilities(struct command *command, const struct reservations *state)
{
	enum { COMPATIBLE_RESERVE = 0x10, ALL_TARGET_PORTS = 0x04, APTPL = 0x01 };
	enum { TYPES_VALID = 0x80, READS_PASS_WRITE_EXCLUSIVE = 0x30, ALL_SIX_TYPES = 0xea01 };
	struct {
		uint8_t length[2], capable, active, types[2], reserved[2];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->length, sizeof(*data));
	data->capable =
		COMPATIBLE_RESERVE | ALL_TARGET_PORTS | (command->lun->config.save ? APTPL : 0);
	data->active = TYPES_VALID | READS_PASS_WRITE_EXCLUSIVE | (state->aptpl ? APTPL : 0);
	field_set(data->types, ALL_SIX_TYPES);
}

static void add_list(struct command *command, struct reservations *state, enum action action)
{
	struct {
		uint8_t generation[4], length[4];
	} *header = reply_add(command, sizeof(*header));

	if (action == READ_KEYS)
		add_keys(command, state);
	else if (action == READ_RESERVATION)
		add_reservation(command, state);
	else
		for (unsigned i = 0; i < state->count; i++)
			add_status(command, state, &state->registrations[i]);
	field_set(header->generation, state->generation);
	reply_set_length(command, header->length, header + 1);
}

void run_reserve_in(struct command *command)
{
	enum action action = command->task->cdb[1] & SERVICE_ACTION_MASK;

	/* RESERVE shuts out persistent reservation commands, even those of its holder. */
	if (command->lun->reserved_by) {
		command_finish(command, SCSI_RESERVATION_CONFLICT);
		return;
	}
	if (action == REPORT_CAPABILITIES)
		add_capabilities(command, command->lun->reservations);
	else
		add_list(command, command->lun->reservations, action);
	reply_send(command);
}
