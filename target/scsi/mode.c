/* MODE SENSE and MODE SELECT. All initiators share one set of pages, and none is saved. */
#include "target/scsi/command.h"

#include <string.h>

enum {
	PAGE_ERROR_RECOVERY = 0x01,
	PAGE_CACHING = 0x08,
	PAGE_CONTROL = 0x0a,
	PAGE_EXCEPTIONS = 0x1c,
	PAGE_ALL = 0x3f,
	SUBPAGE_ALL = 0xff,
	PAGE_SAVEABLE = 0x80,
	PAGE_HEADER_BYTES = 2,
	MAX_PAGE_BYTES = 20,

	/* Where the bits that are not 0 lie in their pages. */
	WRITE_CACHE_AT = 2,
	WRITE_CACHE = 0x04,
	DESCRIPTOR_SENSE_AT = 2,
	DESCRIPTOR_SENSE = 0x04,
	REORDERING_AT = 3,
	REORDERING = 0x10,
	WRITE_PROTECT_AT = 4,
	WRITE_PROTECT = 0x08,
	BUSY_TIMEOUT_AT = 8,
	NO_EXCEPTIONS_AT = 2,
	NO_EXCEPTIONS = 0x08,
};

enum page_values { VALUES_CURRENT, VALUES_CHANGEABLE, VALUES_DEFAULT, VALUES_SAVED };

/* The defaults. WCE is set in both write modes, since either needs flushes. */
static const uint8_t pages[][MAX_PAGE_BYTES] = {
	{ PAGE_ERROR_RECOVERY, 10 },
	{ PAGE_CACHING, 18, [WRITE_CACHE_AT] = WRITE_CACHE },
	{ PAGE_CONTROL, 10, [REORDERING_AT] = REORDERING, [BUSY_TIMEOUT_AT] = 0xff, 0xff },
	{ PAGE_EXCEPTIONS, 10, [NO_EXCEPTIONS_AT] = NO_EXCEPTIONS },
};

struct sense_cdb {
	uint8_t opcode, flags, values_and_page, subpage;
};

struct short_header {
	uint8_t length, medium, device, descriptor_bytes;
};

struct long_header {
	uint8_t length[2], medium, device, long_lba, reserved, descriptor_bytes[2];
};

struct short_descriptor {
	uint8_t sectors[4], reserved, sector_bytes[3];
};

struct long_descriptor {
	uint8_t sectors[8], reserved[4], sector_bytes[4];
};

static size_t page_bytes(const uint8_t *page)
{
	return PAGE_HEADER_BYTES + (size_t)page[1];
}

static const uint8_t *find_page(unsigned code)
{
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		if (pages[i][0] == code)
			return pages[i];
	return NULL;
}

static void fill_page(uint8_t *out, const uint8_t *page, const struct scsi_lun *lun,
		      enum page_values values)
{
	bool mask = values == VALUES_CHANGEABLE;

	memset(out, 0, page_bytes(page));
	memcpy(out, page, mask ? PAGE_HEADER_BYTES : page_bytes(page));
	if (page[0] != PAGE_CONTROL || values == VALUES_DEFAULT)
		return;
	if (mask || lun->descriptor_sense)
		out[DESCRIPTOR_SENSE_AT] |= DESCRIPTOR_SENSE;
	if (mask || lun->software_write_protect)
		out[WRITE_PROTECT_AT] |= WRITE_PROTECT;
}

/* Returns its size. */
static uint8_t add_descriptor(struct command *command, bool long_lba)
{
	const struct scsi_lun *lun = command->lun;

	if (long_lba) {
		struct long_descriptor *descriptor = reply_add(command, sizeof(*descriptor));

		field_set(descriptor->sectors, lun->sectors);
		field_set(descriptor->sector_bytes, lun->config.sector_bytes);
		return sizeof(*descriptor);
	}

	struct short_descriptor *descriptor = reply_add(command, sizeof(*descriptor));

	field_set(descriptor->sectors, MIN(lun->sectors, UINT32_MAX));
	field_set(descriptor->sector_bytes, lun->config.sector_bytes);
	return sizeof(*descriptor);
}

static void send_pages(struct command *command, unsigned code, enum page_values values)
{
	enum { NO_DESCRIPTOR = 0x08, LONG_LBA = 0x10, PROTECTED = 0x80, DPO_AND_FUA = 0x10 };
	uint8_t flags = command->task->cdb[1];
	bool is_long = command->opcode->cdb_bytes == 10, long_lba = is_long && flags & LONG_LBA;
	union {
		struct short_header six;
		struct long_header ten;
	} *header = reply_add(command, is_long ? sizeof(header->ten) : sizeof(header->six));
	uint8_t descriptor_bytes = flags & NO_DESCRIPTOR ? 0 : add_descriptor(command, long_lba);
	uint8_t device = DPO_AND_FUA | (lun_write_protection(command->lun) ? PROTECTED : 0);

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		if (code == PAGE_ALL || code == pages[i][0])
			fill_page(reply_add(command, page_bytes(pages[i])), pages[i], command->lun,
				  values);
	if (is_long) {
		reply_set_length(command, header->ten.length, &header->ten.medium);
		header->ten.device = device;
		header->ten.long_lba = descriptor_bytes == sizeof(struct long_descriptor);
		field_set(header->ten.descriptor_bytes, descriptor_bytes);
	} else {
		header->six.length = (uint8_t)reply_bytes_after(command, &header->six.medium);
		header->six.device = device;
		header->six.descriptor_bytes = descriptor_bytes;
	}
	reply_send(command);
}

void run_mode_sense(struct command *command)
{
	const struct sense_cdb *cdb = (const struct sense_cdb *)command->task->cdb;
	enum page_values values = cdb->values_and_page >> 6;
	unsigned code = cdb->values_and_page & PAGE_ALL;

	if (code != PAGE_ALL && !find_page(code))
		command_conclude(command,
				 sense_cdb_field(offsetof(struct sense_cdb, values_and_page)));
	else if (cdb->subpage && cdb->subpage != SUBPAGE_ALL)
		command_conclude(command, sense_cdb_field(offsetof(struct sense_cdb, subpage)));
	else if (values == VALUES_SAVED)
		command_conclude(command, SENSE_SAVING_NOT_SUPPORTED);
	else
		send_pages(command, code, values);
}

/* A descriptor may only repeat what is so. A count of 0 keeps the capacity. */
static bool descriptor_agrees(const struct scsi_lun *lun, const void *data, size_t size_bytes,
			      bool long_lba)
{
	const struct short_descriptor *narrow = data;
	const struct long_descriptor *wide = data;

	if (size_bytes != (long_lba ? sizeof(*wide) : sizeof(*narrow)))
		return false;

	uint64_t sectors = long_lba ? field_get(wide->sectors) : field_get(narrow->sectors);
	uint64_t sector_bytes =
		long_lba ? field_get(wide->sector_bytes) : field_get(narrow->sector_bytes);

	return sector_bytes == lun->config.sector_bytes &&
	       (!sectors || sectors == lun->sectors ||
		sectors == (long_lba ? UINT64_MAX : UINT32_MAX));
}

/* Sets where the pages begin. */
static enum sense check_header(const struct command *command, size_t *at_bytes)
{
	const uint8_t *list = command->task->data_out;
	const struct short_header *six = (const struct short_header *)list;
	const struct long_header *ten = (const struct long_header *)list;
	bool is_long = command->opcode->cdb_bytes == 10;
	size_t header_bytes = is_long ? sizeof(*ten) : sizeof(*six);

	if (command->length < header_bytes)
		return SENSE_PARAMETER_LIST_LENGTH;

	size_t descriptor_bytes =
		is_long ? field_get(ten->descriptor_bytes) : six->descriptor_bytes;

	*at_bytes = header_bytes + descriptor_bytes;
	if (command->length < *at_bytes)
		return SENSE_PARAMETER_LIST_LENGTH;
	if (descriptor_bytes && !descriptor_agrees(command->lun, list + header_bytes,
						   descriptor_bytes, is_long && ten->long_lba & 1))
		return SENSE_INVALID_PARAMETER;
	return SENSE_NONE;
}

static enum sense check_page(const struct scsi_lun *lun, const uint8_t *sent, size_t left_bytes)
{
	uint8_t changeable[MAX_PAGE_BYTES];

	if (left_bytes < PAGE_HEADER_BYTES)
		return SENSE_PARAMETER_LIST_LENGTH;

	const uint8_t *page = find_page(sent[0] & (uint8_t)~PAGE_SAVEABLE);

	if (!page || page_bytes(sent) != page_bytes(page))
		return SENSE_INVALID_PARAMETER;
	if (left_bytes < page_bytes(page))
		return SENSE_PARAMETER_LIST_LENGTH;
	fill_page(changeable, page, lun, VALUES_CHANGEABLE);
	for (size_t i = PAGE_HEADER_BYTES; i < page_bytes(page); i++)
		if ((sent[i] ^ page[i]) & ~changeable[i])
			return SENSE_INVALID_PARAMETER;
	return SENSE_NONE;
}

/* Checks the whole list before anything changes, and finds the control page if it has one. */
static enum sense check_list(const struct command *command, const uint8_t **control)
{
	enum { PAGE_FORMAT = 0x10 };
	size_t at_bytes = 0;
	enum sense sense = command->length ? check_header(command, &at_bytes) : SENSE_NONE;

	while (!sense && at_bytes < command->length) {
		const uint8_t *sent = command->task->data_out + at_bytes;

		if (!(command->task->cdb[1] & PAGE_FORMAT))
			return sense_cdb_field(1);
		sense = check_page(command->lun, sent, command->length - at_bytes);
		if (sense)
			break;
		if ((sent[0] & PAGE_ALL) == PAGE_CONTROL)
			*control = sent;
		at_bytes += page_bytes(sent);
	}
	return sense;
}

void run_mode_select(struct command *command)
{
	struct scsi_lun *lun = command->lun;
	const uint8_t *control = NULL;
	enum sense sense = check_list(command, &control);

	if (sense || !control) {
		command_conclude(command, sense);
		return;
	}

	bool descriptor_sense = control[DESCRIPTOR_SENSE_AT] & DESCRIPTOR_SENSE;
	bool protect = control[WRITE_PROTECT_AT] & WRITE_PROTECT;

	if (descriptor_sense != lun->descriptor_sense || protect != lun->software_write_protect)
		attention_raise_for_others(command->task->nexus, lun, SENSE_MODE_CHANGED);
	lun->descriptor_sense = descriptor_sense;
	lun->software_write_protect = protect;
	/* The medium of a protected LUN must not change later, as dirty data would make it. */
	if (protect)
		command_flush(command, command_succeed);
	else
		command_succeed(command);
}
