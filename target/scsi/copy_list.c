#include "target/scsi/copy_list.h"

#include <string.h>

enum {
	ID_USAGE_MASK = 0x18,
	ID_USAGE_RESERVED = 0x08,
	ID_USAGE_NONE = 0x18,
	NULL_DEVICE = 0x20,
	DEVICE_TYPE_MASK = 0x1f, /* a disk is 0 */
	NAMES_A_LUN_BY_NAA = 0x03,
	ASSOCIATION_AND_TYPE = 0x3f,
	COUNTS_DESTINATION = 0x02,
	SEGMENT_HEADER_BYTES = 4,
	UNREACHABLE = UINT16_MAX, /* in place of a LUN number */
};

struct device {
	uint8_t type, kind, initiator_port[2];
	uint8_t code_set, designator_type, reserved, designator_bytes, designator[20];
	uint8_t flags, sector_bytes[3];
};

struct segment {
	uint8_t type, flags, length[2], source[2], destination[2];
	uint8_t reserved[2], sectors[2], source_lba[8], destination_lba[8];
};

struct header {
	uint8_t list_id, flags, devices_bytes[2], reserved[4], segments_bytes[4], inline_bytes[4];
	struct device devices[];
};

_Static_assert(sizeof(struct device) == COPY_DEVICE_BYTES, "wire layout");
_Static_assert(sizeof(struct segment) == COPY_SEGMENT_BYTES, "wire layout");

static const struct header *header_of(const struct command *command)
{
	return (const struct header *)command->task->data_out;
}

static size_t device_count(const struct command *command)
{
	return field_get(header_of(command)->devices_bytes) / sizeof(struct device);
}

static const struct segment *segment_at(const struct command *command, uint32_t index)
{
	return (const struct segment *)&header_of(command)->devices[device_count(command)] + index;
}

uint32_t copy_list_segments(const struct command *command)
{
	return (uint32_t)(field_get(header_of(command)->segments_bytes) / sizeof(struct segment));
}

bool copy_list_id(const struct command *command, uint8_t *list_id)
{
	if (command->length < sizeof(struct header))
		return false;
	*list_id = header_of(command)->list_id;
	return (header_of(command)->flags & ID_USAGE_MASK) != ID_USAGE_NONE;
}

static enum sense check_header(const struct command *command)
{
	const struct header *header = header_of(command);

	if (command->length < sizeof(*header))
		return SENSE_PARAMETER_LIST_LENGTH;

	uint64_t list_bytes = field_get(header->devices_bytes) + field_get(header->segments_bytes);
	unsigned usage = header->flags & ID_USAGE_MASK;

	if (list_bytes > MIN(command->length - sizeof(*header), MAX_COPY_LIST_BYTES))
		return SENSE_PARAMETER_LIST_LENGTH;
	if (usage == ID_USAGE_RESERVED || (usage == ID_USAGE_NONE && header->list_id))
		return SENSE_INVALID_PARAMETER;
	if (field_get(header->inline_bytes))
		return SENSE_INLINE_DATA_TOO_LONG;
	if (device_count(command) > MAX_COPY_DEVICES)
		return SENSE_TOO_MANY_DEVICES;
	if (copy_list_segments(command) > MAX_COPY_SEGMENTS)
		return SENSE_TOO_MANY_SEGMENTS;
	return SENSE_NONE;
}

/* Only the session's own target is searched: the initiator has proved its right to no other. */
static uint16_t find_lun(const struct scsi_target *target, const struct device *device)
{
	if (device->kind & NULL_DEVICE || device->designator_bytes != NAA_BYTES ||
	    (device->designator_type & ASSOCIATION_AND_TYPE) != NAMES_A_LUN_BY_NAA)
		return UNREACHABLE;
	for (uint32_t i = 0; i < target->lun_slots; i++)
		if (target->luns[i] &&
		    memcmp(target->luns[i]->naa, device->designator, NAA_BYTES) == 0)
			return (uint16_t)i;
	return UNREACHABLE;
}

static enum sense find_devices(struct command *command)
{
	const struct header *header = header_of(command);

	for (size_t i = 0; i < device_count(command); i++) {
		const struct device *device = &header->devices[i];

		if (device->type != COPY_DEVICE_BY_NAME)
			return SENSE_UNSUPPORTED_DEVICE_TYPE;
		if (device->kind & DEVICE_TYPE_MASK)
			return SENSE_INVALID_PARAMETER;
		command->copy.lun_numbers[i] = find_lun(command->lun->target, device);
	}
	return field_get(header->devices_bytes) % sizeof(struct device)
		       ? SENSE_PARAMETER_LIST_LENGTH
		       : SENSE_NONE;
}

static const struct scsi_lun *device_lun(const struct command *command, uint64_t index)
{
	return command->lun->target->luns[command->copy.lun_numbers[index]];
}

static enum sense check_device(const struct command *command, uint64_t index)
{
	if (index >= device_count(command) || command->copy.lun_numbers[index] == UNREACHABLE)
		return SENSE_COPY_DEVICE_UNREACHABLE;

	uint64_t sector_bytes = field_get(header_of(command)->devices[index].sector_bytes);

	if (sector_bytes && sector_bytes != device_lun(command, index)->config.sector_bytes)
		return SENSE_COPY_DEVICE_MISMATCH;
	return SENSE_NONE;
}

struct copy_segment copy_list_segment(const struct command *command, uint32_t index)
{
	const struct segment *segment = segment_at(command, index);
	const struct scsi_lun *source = device_lun(command, field_get(segment->source));
	const struct scsi_lun *destination = device_lun(command, field_get(segment->destination));

	return (struct copy_segment){
		.source = source,
		.destination = destination,
		.source_bytes = lun_bytes(source, field_get(segment->source_lba)),
		.destination_bytes = lun_bytes(destination, field_get(segment->destination_lba)),
		.length_bytes =
			lun_bytes(segment->flags & COUNTS_DESTINATION ? destination : source,
				  field_get(segment->sectors)),
	};
}

static enum sense check_end(const struct scsi_lun *lun, uint64_t lba, uint64_t length_bytes)
{
	if (length_bytes % lun->config.sector_bytes)
		return SENSE_COPY_INEXACT_SEGMENT;
	return lun_holds(lun, lba, length_bytes / lun->config.sector_bytes) ? SENSE_NONE
									    : SENSE_COPY_ABORTED;
}

static enum sense check_segment(const struct command *command, uint32_t index)
{
	const struct segment *segment = segment_at(command, index);

	if (segment->type != COPY_BLOCK_TO_BLOCK)
		return SENSE_UNSUPPORTED_SEGMENT_TYPE;
	if (field_get(segment->length) != sizeof(*segment) - SEGMENT_HEADER_BYTES)
		return SENSE_INVALID_PARAMETER;

	enum sense sense = check_device(command, field_get(segment->source))
				   ?: check_device(command, field_get(segment->destination));

	if (sense)
		return sense;

	struct copy_segment copy = copy_list_segment(command, index);

	return check_end(copy.source, field_get(segment->source_lba), copy.length_bytes)
		       ?: check_end(copy.destination, field_get(segment->destination_lba),
				    copy.length_bytes);
}

static enum sense check_segments(const struct command *command)
{
	uint32_t count = copy_list_segments(command);

	for (uint32_t i = 0; i < count; i++) {
		enum sense sense = check_segment(command, i);

		if (sense)
			return sense;
	}
	if (field_get(header_of(command)->segments_bytes) % sizeof(struct segment) == 0)
		return SENSE_NONE;
	/* What is left is a segment cut short, or one of a shorter type. */
	return segment_at(command, count)->type == COPY_BLOCK_TO_BLOCK
		       ? SENSE_PARAMETER_LIST_LENGTH
		       : SENSE_UNSUPPORTED_SEGMENT_TYPE;
}

enum sense copy_list_check(struct command *command)
{
	return check_header(command) ?: find_devices(command) ?: check_segments(command);
}

bool copy_list_names(const struct command *command, const struct scsi_lun *lun)
{
	for (size_t i = 0; i < device_count(command); i++)
		if (command->copy.lun_numbers[i] == lun->config.number)
			return true;
	return false;
}
