/* One input is tried as a MAC, a list of machines, a record and a catalog. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "target/lab/roster.h"
#include "tools/lab/csv.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void try_mac(const char *text)
{
	char mac[MAC_TEXT_BYTES], again[MAC_TEXT_BYTES];

	if (mac_parse(text, mac))
		return;
	assert(!mac_parse(mac, again));
	assert(!strcmp(mac, again));
}

static void try_roster(json_t *machines, const json_t *catalog)
{
	struct settings settings = { json_pack("{s{}}", "debian"), machines };
	struct roster_fault fault;
	json_t *roster = roster_build(&settings, catalog, &fault), *entry;
	const char *label;

	assert(roster || *fault.cause);
	json_object_foreach(roster, label, entry) {
		assert(*label && !label[strspn(label, "abcdefghijklmnopqrstuvwxyz0123456789-")]);
		assert(strlen(text_at(entry, "mac")) == MAC_TEXT_BYTES - 1);
	}
	json_decref(roster);
	json_decref(settings.images);
}

static void try_list(const char *text)
{
	struct csv_fault fault;
	json_t *entries = csv_read_machines(text, &fault);

	assert(!entries != !*fault.cause);
	try_roster(entries, NULL);
	json_decref(entries);
}

static void try_stored(json_t *json)
{
	struct record record, again;

	if (!record_decode(json, &record)) {
		json_t *encoded = record_encode(&record);

		assert(!record_decode(encoded, &again));
		assert(again.boot == record.boot && again.disk == record.disk &&
		       again.version == record.version && !strcmp(again.image, record.image));
		json_decref(encoded);
	}
	if (!catalog_check(json)) {
		assert(catalog_current(json, "debian") <= catalog_last(json, "debian"));
		try_roster(NULL, json);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct text_error error;
	char *text = text_decode(data, size, &error);
	json_t *json = json_loadb((const char *)data, size, JSON_REJECT_DUPLICATES, NULL);

	if (text) {
		try_mac(text);
		try_list(text);
	}
	try_stored(json);
	json_decref(json);
	free(text);
	return 0;
}
