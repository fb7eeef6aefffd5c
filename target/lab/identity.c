/* A machine's names and secret. They derive from its label and the lab's key, so none is stored. */
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <string.h>

#include "target/lab/core.h"

const char *machine_name(const struct machine *machine)
{
	return machine->entry ? text_at(machine->entry, "name") : machine->label;
}

const char *machine_target_iqn(const struct machine *machine, char iqn[ISCSI_NAME_BYTES])
{
	snprintf(iqn, ISCSI_NAME_BYTES, LAB_TARGET_PREFIX "%s", machine->label);
	return iqn;
}

const char *machine_initiator_iqn(const struct machine *machine, char iqn[ISCSI_NAME_BYTES])
{
	snprintf(iqn, ISCSI_NAME_BYTES, LAB_INITIATOR_PREFIX "%s", machine->label);
	return iqn;
}

/* The alphabet's length divides 256, so that no character is likelier than another. */
static const char *derive(const struct machine *machine, const char *purpose, const char *alphabet,
			  char *text, size_t text_bytes)
{
	const char *key = text_at(machine->lab->catalog, "key");
	char message[2 * LAB_LABEL_BYTES];
	uint8_t hash[SHA256_DIGEST_LENGTH];

	snprintf(message, sizeof(message), "%s %s", purpose, machine->label);
	if (!HMAC(EVP_sha256(), key, (int)strlen(key), (uint8_t *)message, strlen(message), hash,
		  NULL))
		return NULL;
	for (size_t i = 0; i + 1 < text_bytes; i++)
		text[i] = alphabet[hash[i] % strlen(alphabet)];
	text[text_bytes - 1] = '\0';
	return text;
}

/* 96 bits, in the 16 characters that Windows allows, none of which iPXE or a shell interprets. */
const char *machine_secret(const struct machine *machine, char secret[LAB_SECRET_BYTES])
{
	return derive(machine, "secret",
		      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.", secret,
		      LAB_SECRET_BYTES);
}

const char *machine_serial(const struct machine *machine, char serial[LAB_SERIAL_BYTES])
{
	return derive(machine, "serial", "0123456789abcdef", serial, LAB_SERIAL_BYTES);
}
