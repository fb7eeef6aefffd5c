/* Persistent reservations as the bytes that outlast a restart; see docs/scsi.md. */
#include "target/scsi/device.h"

#include <errno.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "target/scsi/field.h"

#define MAGIC "DEJARESV"

enum { VERSION = 1, HOLDER = 0x01, ALL_TARGET_PORTS = 0x02 };

struct saved_registration {
	uint8_t key[8], isid[6], flags, reserved;
	char name[PORT_NAME_BYTES];
};

/* The SHA-256 of all of it follows. */
struct saved_state {
	uint8_t magic[8], version[4], aptpl, type, count[2];
	struct saved_registration registrations[];
};

_Static_assert(sizeof(struct saved_registration) == 240, "the stored format must not drift");
_Static_assert((MAX_REGISTRATIONS + 1) * sizeof(struct saved_registration) <= SCSI_MAX_SAVED_BYTES,
	       "the owner must be able to read back whatever is saved");

static size_t summed_bytes(size_t count)
{
	return sizeof(struct saved_state) + count * sizeof(struct saved_registration);
}

void *reservations_encode(const struct reservations *state, size_t *size_bytes)
{
	unsigned count = state->aptpl ? state->count : 0;
	struct saved_state *saved = calloc(1, summed_bytes(count) + SHA256_DIGEST_LENGTH);

	if (!saved)
		return NULL;
	memcpy(saved->magic, MAGIC, sizeof(saved->magic));
	field_set(saved->version, VERSION);
	saved->aptpl = state->aptpl;
	saved->type = (uint8_t)(count ? state->type : RESERVATION_NONE);
	field_set(saved->count, count);
	for (unsigned i = 0; i < count; i++) {
		const struct registration *from = &state->registrations[i];
		struct saved_registration *to = &saved->registrations[i];

		field_set(to->key, from->key);
		memcpy(to->isid, from->port.isid, sizeof(to->isid));
		to->flags = (from->holder ? HOLDER : 0) |
			    (from->all_target_ports ? ALL_TARGET_PORTS : 0);
		memcpy(to->name, from->port.name, strlen(from->port.name));
	}
	SHA256((const uint8_t *)saved, summed_bytes(count), (uint8_t *)saved + summed_bytes(count));
	*size_bytes = summed_bytes(count) + SHA256_DIGEST_LENGTH;
	return saved;
}

static int check_envelope(const struct saved_state *saved, size_t size_bytes)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];

	if (size_bytes < sizeof(*saved) || memcmp(saved->magic, MAGIC, sizeof(saved->magic)) != 0)
		return -EBADMSG;
	if (field_get(saved->version) > VERSION)
		return -EPROTONOSUPPORT;

	size_t count = field_get(saved->count);

	if (count > MAX_REGISTRATIONS || size_bytes != summed_bytes(count) + sizeof(digest))
		return -EBADMSG;
	SHA256((const uint8_t *)saved, summed_bytes(count), digest);
	return memcmp(digest, &saved->registrations[count], sizeof(digest)) ? -EBADMSG : 0;
}

/* False for a state that no sequence of commands leads to. */
static bool decode(const struct saved_state *saved, struct reservations *state)
{
	unsigned holders = 0;

	state->aptpl = saved->aptpl;
	state->type = saved->type;
	for (; state->count < field_get(saved->count); state->count++) {
		const struct saved_registration *from = &saved->registrations[state->count];
		struct registration *to = &state->registrations[state->count];

		to->key = field_get(from->key);
		memcpy(to->port.isid, from->isid, sizeof(from->isid));
		memcpy(to->port.name, from->name, sizeof(from->name));
		to->holder = from->flags & HOLDER;
		to->all_target_ports = from->flags & ALL_TARGET_PORTS;
		holders += to->holder;
		if (!to->key || from->name[sizeof(from->name) - 1] ||
		    reservations_find(state, &to->port))
			return false;
	}
	if (!state->type)
		return !holders;
	return type_is_valid(state->type) && state->count &&
	       holders == (type_is_held_by_all(state->type) ? 0 : 1);
}

int scsi_lun_restore(struct scsi_lun *lun, const void *data, size_t size_bytes)
{
	const struct saved_state *saved = data;
	int error = check_envelope(saved, size_bytes);

	if (error)
		return error;

	struct reservations *state = reservations_create((unsigned)field_get(saved->count));

	if (!state)
		return -ENOMEM;
	if (!decode(saved, state)) {
		free(state);
		return -EBADMSG;
	}
	free(lun->reservations);
	lun->reservations = state;
	return 0;
}
