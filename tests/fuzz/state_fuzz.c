/* The files that the state folder keeps for a LUN: its serial number and its reservations. */
#include <assert.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "target/disk/serial.h"
#include "target/scsi/device.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes);

static void try_serial(const uint8_t *data, size_t size_bytes)
{
	char serial[CONF_MAX_SERIAL_BYTES + 1], again[sizeof(serial)], text[SERIAL_FILE_BYTES];

	if (serial_decode(serial, data, size_bytes))
		return;
	serial_encode(text, serial, "/disk.img");
	assert(!serial_decode(again, text, strlen(text)) && !strcmp(serial, again));
}

/* Whatever is accepted must be accepted again once it has been saved. */
static void try_reservations(const uint8_t *data, size_t size_bytes)
{
	struct scsi_lun lun = { 0 };

	if (scsi_lun_restore(&lun, data, size_bytes))
		return;

	void *saved = reservations_encode(lun.reservations, &size_bytes);

	assert(!scsi_lun_restore(&lun, saved, size_bytes));
	free(saved);
	free(lun.reservations);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
	try_serial(data, size_bytes);
	try_reservations(data, size_bytes);
	if (size_bytes < SHA256_DIGEST_LENGTH)
		return 0;

	/* No mutation would get past the checksum. */
	size_t summed_bytes = size_bytes - SHA256_DIGEST_LENGTH;
	uint8_t *sealed = memcpy(malloc(size_bytes), data, size_bytes);

	SHA256(sealed, summed_bytes, sealed + summed_bytes);
	try_reservations(sealed, size_bytes);
	free(sealed);
	return 0;
}
