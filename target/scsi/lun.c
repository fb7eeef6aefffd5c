#include "target/scsi/device.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "target/scsi/field.h"

enum {
	IDLE_BUFFER_BYTES = 2 << 20,
	NAA_REGISTERED_EXTENDED = 0x60,
	COMPANY_LOCALLY_ASSIGNED = 0x20,
	COMPANY_MULTICAST = 0x10,
	ADDRESS_FLAT = 0x4000,
	ADDRESS_OTHER_METHODS = 0x8000,
};

struct lun_id {
	uint8_t address[2], lower_levels[6];
};

struct scsi *scsi_create(const struct scsi_config *config)
{
	struct scsi *scsi = calloc(1, sizeof(*scsi));

	if (!scsi)
		return NULL;
	scsi->config = *config;
	scsi->pool.idle_limit_bytes = IDLE_BUFFER_BYTES;
	list_init(&scsi->targets);
	list_init(&scsi->ready);
	return scsi;
}

static void destroy_lun(struct scsi_lun *lun)
{
	if (lun)
		free(lun->reservations);
	free(lun);
}

void scsi_destroy(struct scsi *scsi)
{
	if (!scsi)
		return;
	list_for_each(node, &scsi->targets) {
		struct scsi_target *target = container_of(node, struct scsi_target, link);

		for (uint32_t i = 0; i < target->lun_slots; i++)
			destroy_lun(target->luns[i]);
		free(target->luns);
		free(target);
	}
	pool_trim(&scsi->pool);
	free(scsi);
}

struct scsi_target *scsi_add_target(struct scsi *scsi, const char *iqn)
{
	struct scsi_target *target = calloc(1, sizeof(*target));

	if (!target)
		return NULL;
	target->scsi = scsi;
	snprintf(target->iqn, sizeof(target->iqn), "%s", iqn);
	target->users = 1;
	list_init(&target->copies);
	list_init(&target->nexuses);
	list_append(&scsi->targets, &target->link);
	return target;
}

void target_release(struct scsi_target *target)
{
	if (--target->users)
		return;
	list_remove(&target->link);
	free(target->luns);
	free(target);
}

void scsi_remove_target(struct scsi_target *target)
{
	target_release(target);
}

/*
 * Hosts name disks after this, so it must never change. The company identifier is marked as
 * locally assigned, which keeps it apart from every vendor's.
 */
static void derive_naa(struct scsi_lun *lun)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];

	SHA256((const uint8_t *)lun->serial, strlen(lun->serial), digest);
	memcpy(lun->naa, digest, sizeof(lun->naa));
	lun->naa[0] = NAA_REGISTERED_EXTENDED | (digest[0] & 0x0f);
	lun->naa[1] = (uint8_t)((digest[1] & ~COMPANY_MULTICAST) | COMPANY_LOCALLY_ASSIGNED);
}

static void take_names(struct scsi_lun *lun, const struct scsi_names *names)
{
	snprintf(lun->vendor, sizeof(lun->vendor), "%s", names->vendor ?: DEFAULT_VENDOR);
	snprintf(lun->product, sizeof(lun->product), "%s", names->product ?: DEFAULT_PRODUCT);
	snprintf(lun->revision, sizeof(lun->revision), "%s", names->revision ?: DEFAULT_REVISION);
	if (names->scsi_id)
		snprintf(lun->scsi_id, sizeof(lun->scsi_id), "%s", names->scsi_id);
	else
		snprintf(lun->scsi_id, sizeof(lun->scsi_id), "%-8s%s", lun->vendor, lun->serial);
	if (names->naa)
		OPENSSL_hexstr2buf_ex(lun->naa, sizeof(lun->naa), NULL, names->naa, '\0');
	else
		derive_naa(lun);
	if (names->naa_local)
		OPENSSL_hexstr2buf_ex(lun->naa_local, sizeof(lun->naa_local), NULL,
				      names->naa_local, '\0');
}

static bool make_slot(struct scsi_target *target, uint32_t number)
{
	if (number < target->lun_slots)
		return true;
	list_for_each(node, &target->nexuses) {
		struct scsi_nexus *nexus = container_of(node, struct scsi_nexus, link);
		uint16_t *pending = reallocarray(nexus->attentions, number + 1, sizeof(*pending));

		if (!pending)
			return false;
		for (uint32_t i = target->lun_slots; i <= number; i++)
			pending[i] = 0;
		nexus->attentions = pending;
	}

	struct scsi_lun **luns = reallocarray(target->luns, number + 1, sizeof(struct scsi_lun *));

	if (!luns)
		return false;
	while (target->lun_slots <= number)
		luns[target->lun_slots++] = NULL;
	target->luns = luns;
	return true;
}

static uint64_t count_sectors(const struct scsi_lun_config *config)
{
	return cache_volume_bytes(nic_cache_volume(config->volume)) / config->sector_bytes;
}

struct scsi_lun *scsi_create_lun(struct scsi_target *target, const struct scsi_lun_config *config)
{
	struct scsi_lun *lun = calloc(1, sizeof(*lun));

	assert(config->number <= SCSI_MAX_LUN_NUMBER);
	if (!lun)
		return NULL;
	lun->reservations = reservations_create(0);
	if (!lun->reservations || !make_slot(target, config->number)) {
		destroy_lun(lun);
		return NULL;
	}
	lun->target = target;
	lun->config = *config;
	lun->config.serial = lun->serial;
	lun->sectors = count_sectors(config);
	snprintf(lun->serial, sizeof(lun->serial), "%s", config->serial);
	take_names(lun, &config->names);
	lun->config.names = (struct scsi_names){ 0 };
	list_init(&lun->work_waiters);
	list_init(&lun->save_waiters);
	lun->withdrawn = true;
	target->users++;
	return lun;
}

static void set_slot(struct scsi_target *target, uint32_t number, struct scsi_lun *lun)
{
	target->luns[number] = lun;
	list_for_each(node, &target->nexuses) {
		struct scsi_nexus *nexus = container_of(node, struct scsi_nexus, link);

		nexus->attentions[number] = 0;
		nexus->luns_changed = true;
	}
}

void scsi_offer_lun(struct scsi_lun *lun)
{
	assert(lun->sectors && !lun->target->luns[lun->config.number]);
	lun->withdrawn = false;
	set_slot(lun->target, lun->config.number, lun);
	attention_raise_for_others(NULL, lun, SENSE_POWER_ON_OR_RESET);
}

struct scsi_lun *scsi_add_lun(struct scsi_target *target, const struct scsi_lun_config *config)
{
	struct scsi_lun *lun = scsi_create_lun(target, config);

	if (lun)
		scsi_offer_lun(lun);
	return lun;
}

void scsi_lun_resized(struct scsi_lun *lun)
{
	uint64_t sectors = count_sectors(&lun->config);

	if (sectors != lun->sectors && !lun->withdrawn)
		attention_raise_for_others(NULL, lun, SENSE_CAPACITY_CHANGED);
	lun->sectors = sectors;
}

void scsi_lun_watch(struct scsi_lun *lun, struct scsi_watcher *watcher)
{
	lun->config.watcher = watcher;
}

void scsi_withdraw_lun(struct scsi_lun *lun)
{
	if (lun->withdrawn)
		return;
	lun->withdrawn = true;
	lun->reserved_by = NULL;
	copy_cut_off(lun);
	set_slot(lun->target, lun->config.number, NULL);
}

bool scsi_lun_running(const struct scsi_lun *lun)
{
	return lun->running || lun->target->cut_copies;
}

bool scsi_lun_held(const struct scsi_lun *lun)
{
	return lun->tasks;
}

void scsi_destroy_lun(struct scsi_lun *lun)
{
	assert(lun->withdrawn && !lun->tasks);
	target_release(lun->target);
	destroy_lun(lun);
}

void lun_id_format(uint8_t lun_id[LUN_ID_BYTES], uint32_t number)
{
	struct lun_id id = { 0 };

	field_set(id.address, number > UINT8_MAX ? ADDRESS_FLAT | number : number);
	memcpy(lun_id, &id, sizeof(id));
}

/* Some initiators leave out the flat addressing bit above 255, so both forms are taken. */
struct scsi_lun *scsi_nexus_lun(const struct scsi_nexus *nexus, const uint8_t lun_id[8])
{
	const struct lun_id *id = (const struct lun_id *)lun_id;
	uint64_t address = field_get(id->address), number = address & SCSI_MAX_LUN_NUMBER;

	if (address & ADDRESS_OTHER_METHODS || field_get(id->lower_levels) ||
	    number >= nexus->target->lun_slots)
		return NULL;
	return nexus->target->luns[number];
}

enum sense lun_write_protection(const struct scsi_lun *lun)
{
	if (lun->config.read_only)
		return SENSE_WRITE_PROTECTED;
	return lun->software_write_protect ? SENSE_SOFTWARE_WRITE_PROTECTED : SENSE_NONE;
}
