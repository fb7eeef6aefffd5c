/* INQUIRY: the standard data and the vital product data pages (SPC-4 6.6 and 7.8, SBC-3 6.6). */
#include "target/scsi/command.h"

#include <stdio.h>
#include <string.h>

enum {
	DEVICE_DISK = 0x00,
	DEVICE_ABSENT = 0x7f,
	OPTIMAL_TRANSFER_BYTES = 1 << 20,
};

struct inquiry_cdb {
	uint8_t opcode, vital, page;
};

struct standard_data {
	uint8_t device, removable, version, format, additional_bytes, features, ports, queueing;
	char vendor[8], product[16], revision[4];
	uint8_t vendor_specific[22], standards[8][2], reserved[22];
};

static void pad_with_spaces(char *field, size_t size_bytes, const char *text)
{
	memset(field, ' ', size_bytes);
	memcpy(field, text, strnlen(text, size_bytes));
}

static void add_standard_data(struct command *command)
{
	enum { SPC_4 = 6, HIERARCHICAL_FORMAT_2 = 0x12, THIRD_PARTY_COPY = 0x08, QUEUEING = 0x02 };
	/* SAM-5, iSCSI, SPC-4 and SBC-3. */
	static const uint16_t standards[] = { 0x00a0, 0x0960, 0x0460, 0x04c0 };
	struct standard_data *data = reply_add(command, sizeof(*data));
	const struct scsi_lun *lun = command->lun;

	data->device = lun ? DEVICE_DISK : DEVICE_ABSENT;
	data->version = SPC_4;
	data->format = HIERARCHICAL_FORMAT_2;
	data->additional_bytes = (uint8_t)reply_bytes_after(command, &data->features);
	data->features = THIRD_PARTY_COPY;
	data->queueing = QUEUEING;
	pad_with_spaces(data->vendor, sizeof(data->vendor), lun ? lun->vendor : DEFAULT_VENDOR);
	pad_with_spaces(data->product, sizeof(data->product), lun ? lun->product : DEFAULT_PRODUCT);
	pad_with_spaces(data->revision, sizeof(data->revision),
			lun ? lun->revision : DEFAULT_REVISION);
	for (size_t i = 0; i < ARRAY_SIZE(standards); i++)
		field_set(data->standards[i], standards[i]);
}

static void add_serial(struct command *command)
{
	size_t size_bytes = strlen(command->lun->serial);

	memcpy(reply_add(command, size_bytes), command->lun->serial, size_bytes);
}

/* A designator's first two bytes: protocol, code set, association and type. */
enum designator {
	LUN_NAA = 0x0103,
	LUN_VENDOR_ID = 0x0201,
	PORT_RELATIVE_ID = 0x5194,
	PORT_NAME = 0x5398,
	TARGET_NAME = 0x53a8,
};

/* Returns the room for its value. */
static void *add_designator(struct command *command, enum designator kind, size_t size_bytes)
{
	struct {
		uint8_t kind[2], reserved, size_bytes;
	} *header = reply_add(command, sizeof(*header));

	field_set(header->kind, kind);
	header->size_bytes = (uint8_t)size_bytes;
	return reply_add(command, size_bytes);
}

static void add_name(struct command *command, enum designator kind, const char *name)
{
	size_t size_bytes = strlen(name) + 1;

	memcpy(add_designator(command, kind, roundup(size_bytes, sizeof(uint32_t))), name,
	       size_bytes);
}

static void add_identification(struct command *command)
{
	const struct scsi_lun *lun = command->lun;
	size_t id_bytes = strlen(lun->scsi_id);
	char port_name[PORT_NAME_BYTES + sizeof(",t,0x0000")];

	memcpy(add_designator(command, LUN_NAA, NAA_BYTES), lun->naa, NAA_BYTES);
	if (lun->naa_local[0])
		memcpy(add_designator(command, LUN_NAA, sizeof(lun->naa_local)), lun->naa_local,
		       sizeof(lun->naa_local));
	memcpy(add_designator(command, LUN_VENDOR_ID, id_bytes), lun->scsi_id, id_bytes);

	field_store(add_designator(command, PORT_RELATIVE_ID, 4), 4, TARGET_PORT);
	snprintf(port_name, sizeof(port_name), "%s,t,0x%04x", lun->target->iqn, TARGET_PORT);
	add_name(command, PORT_NAME, port_name);
	add_name(command, TARGET_NAME, lun->target->iqn);
}

static void add_block_limits(struct command *command)
{
	const uint32_t alignment_valid = 1u << 31;
	uint32_t sector_bytes = command->lun->config.sector_bytes;
	struct {
		uint8_t write_same_needs_length, max_compare_and_write, transfer_granularity[2];
		uint8_t max_transfer[4], optimal_transfer[4], max_prefetch[4];
		uint8_t max_unmap[4], max_unmap_descriptors[4];
		uint8_t unmap_granularity[4], unmap_alignment[4], max_write_same[8], reserved[20];
	} *limits = reply_add(command, sizeof(*limits));

	limits->write_same_needs_length = 1;
	limits->max_compare_and_write = MAX_COMPARE_AND_WRITE_SECTORS;
	field_set(limits->transfer_granularity, PHYSICAL_SECTOR_BYTES / sector_bytes);
	field_set(limits->max_transfer, SCSI_MAX_TRANSFER_BYTES / sector_bytes);
	field_set(limits->optimal_transfer, OPTIMAL_TRANSFER_BYTES / sector_bytes);
	field_set(limits->max_unmap, MAX_RANGE_BYTES / sector_bytes);
	field_set(limits->max_unmap_descriptors, MAX_UNMAP_DESCRIPTORS);
	/* A granularity of one sector says nothing, and makes QEMU 7.2 abort on a large read. */
	if (sector_bytes < PHYSICAL_SECTOR_BYTES)
		field_set(limits->unmap_granularity, PHYSICAL_SECTOR_BYTES / sector_bytes);
	field_set(limits->unmap_alignment, alignment_valid);
	field_set(limits->max_write_same, MAX_WRITE_SAME_SECTORS);
}

static void add_characteristics(struct command *command)
{
	enum { NOT_ROTATING = 1 };
	struct {
		uint8_t rotation_rate[2], reserved[58];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->rotation_rate, NOT_ROTATING);
}

static void add_provisioning(struct command *command)
{
	enum { UNMAP = 0x80, WRITE_SAME_16 = 0x40, WRITE_SAME_10 = 0x20, READS_ZERO = 0x04 };
	enum { THIN = 2 };
	struct {
		uint8_t threshold_exponent, features, type, reserved;
	} *data = reply_add(command, sizeof(*data));

	data->features = UNMAP | WRITE_SAME_16 | WRITE_SAME_10 | READS_ZERO;
	data->type = THIN;
}

static void add_page_list(struct command *command);

static const struct vital_page {
	uint8_t code;
	void (*add)(struct command *command);
} pages[] = {
	{ 0x00, add_page_list },    { 0x80, add_serial },	   { 0x83, add_identification },
	{ 0xb0, add_block_limits }, { 0xb1, add_characteristics }, { 0xb2, add_provisioning },
};

static void add_page_list(struct command *command)
{
	uint8_t *codes = reply_add(command, ARRAY_SIZE(pages));

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		codes[i] = pages[i].code;
}

static bool add_page(struct command *command, uint8_t code)
{
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		if (pages[i].code != code)
			continue;

		struct {
			uint8_t device, code, length[2];
		} *header = reply_add(command, sizeof(*header));

		header->code = code;
		pages[i].add(command);
		reply_set_length(command, header->length, header + 1);
		return true;
	}
	return false;
}

void run_inquiry(struct command *command)
{
	const struct inquiry_cdb *cdb = (const struct inquiry_cdb *)command->task->cdb;
	bool vital = cdb->vital & 1;

	if (!vital && !cdb->page) {
		add_standard_data(command);
		reply_send(command);
	} else if (!command->lun) {
		command_conclude(command, SENSE_NO_SUCH_LUN);
	} else if (vital && add_page(command, cdb->page)) {
		reply_send(command);
	} else {
		command_conclude(command, sense_cdb_field(offsetof(struct inquiry_cdb, page)));
	}
}
