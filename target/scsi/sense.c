#include "target/scsi/sense.h"

#include <string.h>

#include "target/scsi/field.h"

enum {
	FORMAT_FIXED = 0x70,
	FORMAT_DESCRIPTOR = 0x72,
	HEADER_BYTES = 8,
	INFORMATION_VALID = 0x80,
	POINTS_INTO_CDB = 0xc00000,
	DESCRIPTOR_INFORMATION = 0,
	DESCRIPTOR_POINTER = 2,
};

struct fixed_sense {
	uint8_t format, obsolete, key, information[4], additional_bytes;
	uint8_t command_specific[4], code[2], replaceable_unit, pointer[3];
};

struct descriptor_sense {
	uint8_t format, key, code[2], reserved[3], additional_bytes;
	/* No sense here has both a pointer and information. */
	uint8_t type, descriptor_bytes, valid, reserved2;
	union {
		uint8_t information[8];
		uint8_t pointer[3];
	};
};

static uint8_t format_fixed(uint8_t *out, enum sense sense, const uint32_t *information)
{
	struct fixed_sense data = {
		.format = FORMAT_FIXED,
		.key = (uint8_t)(sense >> 16),
		.additional_bytes = sizeof(data) - HEADER_BYTES,
	};

	field_set(data.code, sense);
	if (information) {
		data.format |= INFORMATION_VALID;
		field_set(data.information, *information);
	}
	if (sense >> SENSE_POINTER_SHIFT)
		field_set(data.pointer, POINTS_INTO_CDB | sense >> SENSE_POINTER_SHIFT);
	memcpy(out, &data, sizeof(data));
	return sizeof(data);
}

static uint8_t format_descriptor(uint8_t *out, enum sense sense, const uint32_t *information)
{
	struct descriptor_sense data = { .format = FORMAT_DESCRIPTOR,
					 .key = (uint8_t)(sense >> 16) };

	field_set(data.code, sense);
	if (information) {
		data.type = DESCRIPTOR_INFORMATION;
		data.descriptor_bytes = 10;
		data.valid = INFORMATION_VALID;
		field_set(data.information, *information);
	} else if (sense >> SENSE_POINTER_SHIFT) {
		data.type = DESCRIPTOR_POINTER;
		data.descriptor_bytes = 6;
		field_set(data.pointer, POINTS_INTO_CDB | sense >> SENSE_POINTER_SHIFT);
	}
	if (data.descriptor_bytes)
		data.additional_bytes = data.descriptor_bytes + 2;
	memcpy(out, &data, sizeof(data));
	return HEADER_BYTES + data.additional_bytes;
}

uint8_t sense_format(uint8_t *out, enum sense sense, bool descriptor, const uint32_t *information)
{
	/* Whoever gets one of these cannot know what D_SENSE now is (SPC-4 4.5.1). */
	bool always_fixed = sense == SENSE_POWER_ON_OR_RESET || sense == SENSE_DEVICE_RESET ||
			    sense == SENSE_MODE_CHANGED;

	if (descriptor && !always_fixed)
		return format_descriptor(out, sense, information);
	return format_fixed(out, sense, information);
}
