/*
 * PERSISTENT RESERVE OUT (SPC-4 6.16). The change is made on a draft, which under APTPL is saved
 * before it replaces the state, so a command that fails has changed nothing. Who must be told
 * follows from the difference between the two.
 */
#include "target/scsi/command.h"

#include <stdlib.h>
#include <string.h>

#include "target/scsi/reservation_change.h"
#include "target/scsi/transport_id.h"

struct reserve_cdb {
	uint8_t opcode, action, scope_and_type;
};

struct basic_list {
	uint8_t key[8], action_key[8], obsolete[4], flags, reserved[3];
};

struct move_list {
	uint8_t key[8], action_key[8], reserved, flags, target_port[2], id_bytes[4], id[];
};

enum { APTPL = 0x01, UNREGISTER = 0x02, ALL_TARGET_PORTS = 0x04, OTHER_INITIATORS = 0x08 };

static enum sense parse_move(const struct command *command, struct reserve_change *change)
{
	const struct move_list *list = (const struct move_list *)command->task->data_out;

	if (field_get(list->id_bytes) > command->length - sizeof(*list))
		return SENSE_PARAMETER_LIST_LENGTH;
	if (field_get(list->target_port) != TARGET_PORT ||
	    !transport_id_parse(list->id, field_get(list->id_bytes), &change->recipient))
		return SENSE_INVALID_PARAMETER;
	change->aptpl = list->flags & APTPL;
	change->unregister = list->flags & UNREGISTER;
	return SENSE_NONE;
}

static enum sense parse(const struct command *command, struct reserve_change *change)
{
	const struct scsi_task *task = command->task;
	const struct reserve_cdb *cdb = (const struct reserve_cdb *)task->cdb;
	const struct basic_list *list = (const struct basic_list *)task->data_out;

	/* The only scope is 0, so any other makes the type invalid. */
	*change = (struct reserve_change){ .action = cdb->action & SERVICE_ACTION_MASK,
					   .issuer = &task->nexus->port,
					   .type = cdb->scope_and_type };
	if (command->length < sizeof(*list))
		return SENSE_PARAMETER_LIST_LENGTH;
	change->key = field_get(list->key);
	change->action_key = field_get(list->action_key);
	if (change->action == ACTION_REGISTER_AND_MOVE)
		return parse_move(command, change);
	if (list->flags & OTHER_INITIATORS)
		return SENSE_INVALID_PARAMETER;
	change->aptpl = list->flags & APTPL;
	change->all_target_ports = list->flags & ALL_TARGET_PORTS;
	return command->length == sizeof(*list) ? SENSE_NONE : SENSE_PARAMETER_LIST_LENGTH;
}

/* What to tell a registrant other than the issuer. */
static enum sense news_for(const struct port *port, enum reserve_action action,
			   const struct reservations *before, struct reservations *after)
{
	bool preempts = action == ACTION_PREEMPT || action == ACTION_PREEMPT_AND_ABORT;

	if (!reservations_find(after, port))
		return preempts ? SENSE_REGISTRATIONS_PREEMPTED : SENSE_RESERVATIONS_PREEMPTED;
	if (before->type != after->type && (preempts || type_admits_registrants(before->type)))
		return SENSE_RESERVATIONS_RELEASED;
	return SENSE_NONE;
}

static void announce(struct command *command, struct reservations *before)
{
	const struct scsi_task *task = command->task;
	struct scsi_lun *lun = command->lun;
	struct reserve_change change;

	parse(command, &change);
	list_for_each(node, &lun->target->nexuses) {
		struct scsi_nexus *nexus = container_of(node, struct scsi_nexus, link);
		const struct registration *was = reservations_find(before, &nexus->port);
		bool is_issuer = port_equals(&nexus->port, change.issuer);
		enum sense news = SENSE_NONE;

		if (was && !is_issuer)
			news = news_for(&nexus->port, change.action, before, lun->reservations);
		if (news)
			attention_raise(nexus, lun, news);
		if (was && change.action == ACTION_PREEMPT_AND_ABORT &&
		    (change.action_key ? was->key == change.action_key : !is_issuer))
			nexus_clear_tasks(nexus, lun, task->nexus, task);
	}
}

static void commit(struct command *command)
{
	struct reservations *before = command->lun->reservations;

	command->lun->reservations = command->reserve.draft;
	command->reserve.draft = before;
	announce(command, before);
	command_succeed(command);
}

/* Even an aborted command commits, because the file already says so. */
static void saved(struct scsi_save *save, int error)
{
	struct command *command = container_of(save, struct command, reserve.save);
	struct scsi_lun *lun = command->lun;

	lun->saving_reservations = false;
	while (!list_empty(&lun->save_waiters))
		command_yield(container_of(list_pop(&lun->save_waiters), struct command, link),
			      run_reserve_out);
	if (error)
		command_conclude(command, SENSE_INTERNAL_FAILURE);
	else
		commit(command);
}

static void save_draft(struct command *command)
{
	struct scsi_lun *lun = command->lun;
	struct scsi_save *save = &command->reserve.save;

	command->reserve.encoded = reservations_encode(command->reserve.draft, &save->size_bytes);
	if (!command->reserve.encoded) {
		command_finish(command, SCSI_BUSY);
		return;
	}
	save->data = command->reserve.encoded;
	save->done = saved;
	lun->saving_reservations = true;
	lun->config.save(lun->config.context, save);
}

static void free_draft(struct command *command)
{
	free(command->reserve.draft);
	free(command->reserve.encoded);
}

static void apply(struct command *command, const struct reserve_change *change)
{
	const struct reservations *state = command->lun->reservations;
	struct reservations *draft = reservations_create(state->count + 1);

	if (!draft) {
		command_finish(command, SCSI_BUSY);
		return;
	}
	memcpy(draft, state, sizeof(*state) + state->count * sizeof(struct registration));
	command->reserve.draft = draft;
	command->reserve.encoded = NULL;
	command->on_finish = free_draft;

	struct reserve_verdict verdict = reservations_change(draft, change);

	if (verdict.conflict)
		command_finish(command, SCSI_RESERVATION_CONFLICT);
	else if (verdict.sense)
		command_conclude(command, verdict.sense);
	else if (!draft->aptpl && !state->aptpl)
		commit(command);
	else if (command->lun->config.save)
		save_draft(command);
	else
		command_conclude(command, SENSE_INVALID_PARAMETER);
}

void run_reserve_out(struct command *command)
{
	struct scsi_lun *lun = command->lun;
	struct reserve_change change;
	enum sense sense = parse(command, &change);

	if (lun->reserved_by)
		command_finish(command, SCSI_RESERVATION_CONFLICT);
	else if (sense)
		command_conclude(command, sense);
	else if (lun->saving_reservations)
		list_append(&lun->save_waiters, &command->link);
	else
		apply(command, &change);
}
