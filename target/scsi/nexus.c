/* Nexuses, their unit attentions, and the resets that raise them. */
#include "target/scsi/device.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The most urgent first. Each can be pending once, so no queue can overflow. */
static const enum sense attentions[] = {
	SENSE_POWER_ON_OR_RESET,
	SENSE_DEVICE_RESET,
	SENSE_COMMANDS_CLEARED,
	SENSE_RESERVATIONS_PREEMPTED,
	SENSE_REGISTRATIONS_PREEMPTED,
	SENSE_RESERVATIONS_RELEASED,
	SENSE_MODE_CHANGED,
	SENSE_CAPACITY_CHANGED,
};

static uint16_t attention_bit(enum sense sense)
{
	unsigned i = 0;

	while (i < ARRAY_SIZE(attentions) && attentions[i] != sense)
		i++;
	assert(i < ARRAY_SIZE(attentions));
	return (uint16_t)(1u << i);
}

void attention_raise(struct scsi_nexus *nexus, const struct scsi_lun *lun, enum sense sense)
{
	nexus->attentions[lun->config.number] |= attention_bit(sense);
}

void attention_raise_for_others(const struct scsi_nexus *nexus, const struct scsi_lun *lun,
				enum sense sense)
{
	list_for_each(node, &lun->target->nexuses)
		if (!nexus || node != &nexus->link)
			attention_raise(container_of(node, struct scsi_nexus, link), lun, sense);
}

enum sense attention_take(struct scsi_nexus *nexus, const struct scsi_lun *lun)
{
	uint16_t *pending = &nexus->attentions[lun->config.number];

	if (!*pending) {
		bool changed = nexus->luns_changed;

		nexus->luns_changed = false;
		return changed ? SENSE_LUNS_CHANGED : SENSE_NONE;
	}

	enum sense sense = attentions[__builtin_ctz(*pending)];

	*pending &= (uint16_t)(*pending - 1);
	return sense;
}

struct scsi_nexus *scsi_nexus_open(struct scsi_target *target,
				   const struct scsi_nexus_config *config)
{
	struct scsi_nexus *nexus = calloc(1, sizeof(*nexus));
	uint16_t *pending = calloc(MAX(target->lun_slots, 1), sizeof(*pending));

	if (!nexus || !pending) {
		free(nexus);
		free(pending);
		return NULL;
	}
	nexus->target = target;
	target->users++;
	nexus->config = *config;
	nexus->config.initiator_name = nexus->port.name;
	snprintf(nexus->port.name, sizeof(nexus->port.name), "%s", config->initiator_name);
	memcpy(nexus->port.isid, config->isid, sizeof(nexus->port.isid));

	/* An initiator that reconnects has to learn that what it had reserved may be gone. */
	nexus->attentions = pending;
	for (uint32_t i = 0; i < target->lun_slots; i++)
		pending[i] = attention_bit(SENSE_POWER_ON_OR_RESET);
	list_append(&target->nexuses, &nexus->link);
	return nexus;
}

void scsi_nexus_lost(struct scsi_nexus *nexus)
{
	const struct scsi_target *target = nexus->target;

	list_remove(&nexus->link);
	for (uint32_t i = 0; i < target->lun_slots; i++)
		if (target->luns[i] && target->luns[i]->reserved_by == nexus)
			target->luns[i]->reserved_by = NULL;
}

void scsi_nexus_close(struct scsi_nexus *nexus)
{
	scsi_nexus_lost(nexus);
	target_release(nexus->target);
	free(nexus->attentions);
	free(nexus);
}

void nexus_clear_tasks(struct scsi_nexus *victim, const struct scsi_lun *lun,
		       const struct scsi_nexus *issuer, const struct scsi_task *except)
{
	if (victim->config.abort_tasks(victim->config.context, lun, except) && victim != issuer)
		attention_raise(victim, lun, SENSE_COMMANDS_CLEARED);
}

void scsi_clear_task_set(struct scsi_nexus *nexus, struct scsi_lun *lun)
{
	list_for_each(node, &nexus->target->nexuses)
		nexus_clear_tasks(container_of(node, struct scsi_nexus, link), lun, nexus, NULL);
}

/* Persistent reservations stay, or a fenced initiator could let itself back in. */
static void reset(struct scsi_lun *lun, enum sense sense)
{
	lun->reserved_by = NULL;
	lun->descriptor_sense = lun->software_write_protect = false;
	list_for_each(node, &lun->target->nexuses)
		attention_raise(container_of(node, struct scsi_nexus, link), lun, sense);
}

static void abort_everyone(const struct scsi_target *target, const struct scsi_lun *lun)
{
	list_for_each(node, &target->nexuses) {
		struct scsi_nexus *nexus = container_of(node, struct scsi_nexus, link);

		nexus->config.abort_tasks(nexus->config.context, lun, NULL);
	}
}

void scsi_reset_lun(struct scsi_nexus *nexus, struct scsi_lun *lun)
{
	reset(lun, SENSE_DEVICE_RESET);
	abort_everyone(nexus->target, lun);
}

void scsi_reset_target(struct scsi_nexus *nexus, bool cold)
{
	const struct scsi_target *target = nexus->target;

	for (uint32_t i = 0; i < target->lun_slots; i++)
		if (target->luns[i])
			reset(target->luns[i], cold ? SENSE_POWER_ON_OR_RESET : SENSE_DEVICE_RESET);
	abort_everyone(target, NULL);
}
