/* A store becomes a LUN, with the number and the identity that tgt gives it. */
#include <ctype.h>
#include <string.h>
#include <sys/stat.h>

#include "conf/tgt/block.h"

enum { TGT_ID_BYTES = 36, NAA_DIGITS = 32 };

enum attribute { VENDOR, PRODUCT, REVISION, SERIAL, SCSI_ID, READ_ONLY, ONLINE, THIN, ATTRIBUTES };

static const char *const attribute_names[ATTRIBUTES] = {
	"vendor_id", "product_id", "product_rev", "scsi_sn",
	"scsi_id",   "readonly",   "online",	  "thin_provisioning",
};

struct lun {
	struct importer *importer;
	struct tgt_block own;
	uint32_t number;
	const char *attributes[ATTRIBUTES];
};

static const char *setting(const struct lun *lun, const char *key, const char *otherwise)
{
	const struct tgt_line *shared = block_take(lun->importer->target, key);
	const struct tgt_line *line = block_take(lun->own, key) ?: shared;

	return line ? line->value : otherwise;
}

static void take_parameter(struct lun *lun, const struct tgt_line *line, char *value)
{
	const char *name = strsep(&value, "=");

	for (size_t i = 0; value && i < ATTRIBUTES; i++) {
		if (!strcmp(name, attribute_names[i])) {
			lun->attributes[i] = value;
			return;
		}
	}
	if (!line->used)
		conf_warn(lun->importer->conf, line->place, "params %.64s is not carried over",
			  name);
}

static void take_parameters(struct lun *lun, struct tgt_block block)
{
	block_for_each(at, block) {
		char *list;

		if (strcmp((*at)->key, "params") != 0)
			continue;
		list = conf_printf(lun->importer->conf, "%s", (*at)->value);
		while (list)
			take_parameter(lun, *at,
				       conf_printf(lun->importer->conf, "%s", strsep(&list, ",")));
		(*at)->used = true;
	}
}

static void take_attributes(struct lun *lun)
{
	struct conf *conf = lun->importer->conf;
	uint32_t id = lun->importer->id;
	const char *presets[ATTRIBUTES] = {
		[VENDOR] = "IET",
		[PRODUCT] = "VIRTUAL-DISK",
		[REVISION] = "0001",
		[SERIAL] = conf_printf(conf, "beaf%u%u", id, lun->number),
		[SCSI_ID] = conf_printf(conf, "IET     %04x%04x", id, lun->number),
		[READ_ONLY] = "0",
		[ONLINE] = "1",
	};

	for (size_t i = 0; i < ATTRIBUTES; i++)
		lun->attributes[i] = setting(lun, attribute_names[i], presets[i]);
	take_parameters(lun, lun->own);
	take_parameters(lun, lun->importer->target);
}

/* tgt reads each character of the SCSI ID as a hex digit, or else as 0, and keeps the last. */
static const char *naa_of(const char *scsi_id, char naa[NAA_DIGITS + 1])
{
	size_t length = strlen(scsi_id);

	memset(naa, '0', NAA_DIGITS);
	for (size_t i = 1; i <= MIN(length, NAA_DIGITS); i++)
		if (isxdigit((uint8_t)scsi_id[length - i]))
			naa[NAA_DIGITS - i] = (char)tolower(scsi_id[length - i]);
	naa[0] = '6';
	naa[NAA_DIGITS] = '\0';
	return naa;
}

static void put_identity(const struct lun *lun)
{
	struct importer *importer = lun->importer;
	struct conf *conf = importer->conf;
	const char *const *given = lun->attributes;
	const char *scsi_id = conf_printf(conf, "%.*s", TGT_ID_BYTES, given[SCSI_ID]);

	import_put(importer, "vendor", conf_printf(conf, "%.8s", given[VENDOR]));
	import_put(importer, "product", conf_printf(conf, "%.16s", given[PRODUCT]));
	import_put(importer, "revision", conf_printf(conf, "%.4s", given[REVISION]));
	/* tgt pads it on the left, and some initiators keep the padding. */
	import_put(importer, "serial",
		   conf_printf(conf, "%*.*s", TGT_ID_BYTES, TGT_ID_BYTES, given[SERIAL]));
	import_put(importer, "scsi-id", scsi_id);
	import_put(importer, "naa", naa_of(scsi_id, (char[NAA_DIGITS + 1]){ 0 }));
	import_put(importer, "naa-local",
		   conf_printf(conf, "3%07x%08x", importer->id, lun->number));
}

/* tgtadm reads flags with atoi(), so `readonly yes` means no. */
static bool is_set(const char *flag)
{
	flag += strspn(flag, "0");
	return isdigit((uint8_t)*flag);
}

static void put_lun(const struct lun *lun)
{
	struct importer *importer = lun->importer;
	const struct tgt_line *head = *lun->own.lines, *sector = block_take(lun->own, "block-size");
	const char *read_only = lun->attributes[READ_ONLY];

	fprintf(importer->out, "\n[lun %s-%u]\ntarget = %s\nnumber = %u\n", importer->name,
		lun->number, importer->name, lun->number);
	import_put(importer, "path", head->store);
	/* tgt serves any bytes, whatever header a guest has written. */
	import_put(importer, "format", "raw");
	if (sector)
		import_put(importer, "sector", sector->value);
	if (is_set(read_only))
		import_put(importer, "read-only", "yes");
	else if (!isdigit((uint8_t)*read_only))
		conf_warn(importer->conf, head->place,
			  "%s stays writable: tgt takes only a number for readonly", head->store);
	put_identity(lun);
	if (strcmp(setting(lun, "write-cache", "on"), "on") != 0)
		conf_warn(
			importer->conf, head->place,
			"write-cache is not carried over for %s: dejad always reports one, so that initiators send flushes",
			head->store);
	if (!strcmp(head->kind, "direct-store"))
		conf_warn(
			importer->conf, head->place,
			"what tgt asks the device %s is not carried over; check `vendor`, `product`, `revision`, `serial` and `sector`",
			head->store);
}

/* tgt-admin gives a store that is missing no number. */
static bool is_present(const struct lun *lun, const char *path)
{
	const struct tgt_line *type = block_take(lun->importer->target, "bs-type");
	struct stat status;

	if (lun->importer->offline ||
	    (type && (strstr(type->value, "rbd") || strstr(type->value, "glfs"))))
		return true;
	return !stat(path, &status) && !S_ISDIR(status.st_mode);
}

static bool claim_number(struct importer *importer, uint32_t number)
{
	return !conf_claim(importer->conf, importer, "number %u %s", number, importer->name);
}

static uint32_t choose_number(const struct lun *lun)
{
	struct importer *importer = lun->importer;
	const struct tgt_line *own = block_take(lun->own, "lun");
	const struct tgt_line *given = block_take(importer->target, "lun") ?: own;

	if (given)
		return import_number(importer, given, CONF_MAX_LUN_NUMBER);
	do
		importer->next_number++;
	while (!claim_number(importer, importer->next_number));
	return importer->next_number;
}

/* NULL if there is none. */
static const char *obstacle(const struct lun *lun)
{
	const char *type = setting(lun, "bs-type", "rdwr");

	if (strcmp(setting(lun, "device-type", "disk"), "disk") != 0)
		return "only device-type disk is served";
	if (strcmp(type, "rdwr") != 0 && strcmp(type, "aio") != 0)
		return "only bs-type rdwr and aio are imported";
	if (*(*lun->own.lines)->store != '/')
		return "its path must start with /";
	return is_set(lun->attributes[ONLINE]) ? NULL : "it is offline";
}

static void import_lun(struct importer *importer, struct tgt_block own)
{
	struct lun lun = { .importer = importer, .own = own };
	const char *why;

	if (!is_present(&lun, (*own.lines)->store)) {
		block_skip(
			importer, own,
			"there is no such file, so tgt skips it too, and gives it no LUN number");
		return;
	}
	(*own.lines)->used = true;
	lun.number = choose_number(&lun);
	take_attributes(&lun);
	why = obstacle(&lun);
	if (why)
		block_skip(importer, own, why);
	else
		put_lun(&lun);
}

void import_luns(struct importer *importer, struct tgt_block stores)
{
	importer->next_number = 0;
	block_for_each(at, stores)
		if (!strcmp((*at)->key, "lun"))
			claim_number(importer, import_number(importer, *at, CONF_MAX_LUN_NUMBER));
	while (stores.lines < stores.end && !importer->conf->error_count)
		import_lun(importer, block_next_store(&stores));
}
