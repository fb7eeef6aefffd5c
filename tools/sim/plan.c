#include "tools/sim/plan.h"

#include <stdlib.h>
#include <string.h>

#include "conf/keys.h"
#include "conf/text.h"
#include "conf/value.h"

#define WRITE_SETTING "lun.write"
#define REPLICAS_SETTING "lun.replicas"
#define SCRATCH_SETTING "lun.scratch-size"
#define SIZE_SETTING "cache.size"

enum { DEFAULT_SCRATCH_BYTES = 1 << 30, LEAST_SCRATCH_BYTES = 1 << 20 };
enum { MAX_TEXTBOOK_BLOCKS = 1 << 28, MAX_VALUE_BYTES = 64 };

static bool refuse(const char *flag, const char *text, const char *problem)
{
	char escaped[200];

	text_escape(escaped, sizeof(escaped), text);
	fprintf(stderr, "%s: '%s' %s\n", flag, escaped, problem);
	return false;
}

static struct axis *find_axis(struct plan *plan, const char *setting)
{
	for (size_t i = 0; i < plan->axis_count; i++)
		if (!strcasecmp(plan->axes[i].setting, setting))
			return &plan->axes[i];
	return NULL;
}

static bool is_size(const char *setting)
{
	return !strcmp(setting, PLAN_BLOCKS) || !strcasecmp(setting, SIZE_SETTING);
}

bool plan_set(struct plan *plan, const char *flag, const char *setting, const char *values)
{
	struct axis *axis = find_axis(plan, setting);

	if (!axis && plan->axis_count == PLAN_MAX_AXES)
		return refuse(flag, setting, "is one setting too many");
	if (!axis) {
		axis = is_size(setting) ? plan->axes : &plan->axes[plan->axis_count];
		memmove(axis + 1, axis,
			(size_t)(plan->axes + plan->axis_count++ - axis) * sizeof(*axis));
	}
	*axis = (struct axis){ .flag = flag, .values = values };
	snprintf(axis->setting, sizeof(axis->setting), "%s", setting);
	return true;
}

bool plan_assign(struct plan *plan, const char *assignment)
{
	const char *values = strchr(assignment, '=');
	char copy[MAX_VALUE_BYTES], *setting;

	if (!values)
		return refuse("--set", assignment,
			      "should be SECTION.KEY=VALUE, as in nic.size=64M");
	snprintf(copy, sizeof(copy), "%.*s", (int)(values - assignment), assignment);
	setting = text_trim(copy);
	if (strncasecmp(setting, "cache.", strlen("cache.")) != 0 &&
	    strncasecmp(setting, "nic.", strlen("nic.")) != 0 &&
	    strcasecmp(setting, WRITE_SETTING) != 0 && strcasecmp(setting, REPLICAS_SETTING) != 0 &&
	    strcasecmp(setting, SCRATCH_SETTING) != 0)
		return refuse(
			"--set", setting,
			"has no part in a simulation; set cache.KEY, nic.KEY, lun.write, lun.replicas or lun.scratch-size");
	return plan_set(plan, "--set", setting, values + 1);
}

static size_t value_count(const struct axis *axis)
{
	size_t count = 1;

	for (const char *at = axis->values; (at = strchr(at, ',')); at++)
		count++;
	return count;
}

static bool apply_replicas(struct sim_run *run, const struct axis *axis, const char *value)
{
	for (run->replicas = CONF_REPLICAS_OFF; run->replicas <= CONF_REPLICAS_SCRATCH;
	     run->replicas++)
		if (!strcasecmp(value, plan_choice("lun", "replicas", run->replicas)))
			return true;
	return refuse(axis->flag, value, "should be off, existing or scratch");
}

static bool apply(struct conf *conf, struct sim_run *run, const struct axis *axis, size_t index)
{
	const char *at = axis->values, *value;
	uint64_t blocks;

	while (index--)
		at = strchrnul(at, ',') + 1;
	value = text_trim(conf_printf(conf, "%.*s", (int)strcspn(at, ","), at));
	if (!strcasecmp(axis->setting, WRITE_SETTING)) {
		run->write = !strcasecmp(value, "back") ? SIM_WRITE_BACK : SIM_WRITE_THROUGH;
		return run->write == SIM_WRITE_BACK || !strcasecmp(value, "through") ||
		       refuse(axis->flag, value, "should be through or back");
	}
	if (!strcasecmp(axis->setting, REPLICAS_SETTING))
		return apply_replicas(run, axis, value);
	if (!strcasecmp(axis->setting, SCRATCH_SETTING))
		return (conf_parse_size(value, &run->scratch_bytes) &&
			run->scratch_bytes >= LEAST_SCRATCH_BYTES &&
			run->scratch_bytes <= CACHE_MAX_BYTES) ||
		       refuse(axis->flag, value, "should be a size from 1M to 1T");
	if (!strcasecmp(axis->setting, "cache.policy") &&
	    (!strcasecmp(value, PLAN_OPTIMAL) || !strcasecmp(value, "belady")))
		return run->optimal = true;
	if (strcmp(axis->setting, PLAN_BLOCKS) != 0)
		return conf_set_flag(conf, axis->flag, axis->setting, value);
	if (!conf_parse_number(value, &blocks) || !blocks || blocks > MAX_TEXTBOOK_BLOCKS)
		return refuse(axis->flag, value,
			      "should be a number of blocks from 1 to 268435456");
	conf->cache.config.textbook_blocks = (uint32_t)blocks;
	return true;
}

/* `base` is overwritten for each run: every run sets the same settings. */
static bool make_run(struct plan *plan, struct conf *base, size_t index)
{
	struct sim_run *run = &plan->runs[index];
	const struct axis *nic_size = find_axis(plan, "nic.size");

	run->scratch_bytes = DEFAULT_SCRATCH_BYTES;
	run->drive_bytes = plan->drive_bytes;
	for (size_t i = plan->axis_count; i--; index /= value_count(&plan->axes[i]))
		if (!apply(base, run, &plan->axes[i], index % value_count(&plan->axes[i])))
			return false;
	run->cache = base->cache.config;
	run->nic = base->nic.config;
	run->remember = base->cache.remember;
	if (run->remember &&
	    (run->cache.index == CACHE_INDEX_ADDRESS || run->cache.textbook_blocks || run->optimal))
		return refuse("--set", "cache.remember",
			      "cannot go with --index address, --blocks or the optimal bound");
	if (run->replicas && !(run->remember && run->drive_bytes))
		return refuse("--set", REPLICAS_SETTING, "needs cache.remember=on, and --drive");
	if (!run->cache.textbook_blocks)
		return true;
	if (nic_size && run->nic.size_bytes)
		return refuse(nic_size->flag, nic_size->values,
			      "cannot go with --blocks, which has no NIC tier");
	run->cache.size_bytes = (uint64_t)run->cache.textbook_blocks * run->cache.block_bytes;
	run->nic.size_bytes = run->cache.group_bytes = 0;
	return true;
}

bool plan_expand(struct plan *plan)
{
	const struct axis *size = find_axis(plan, SIZE_SETTING);
	struct conf *base;
	bool good;

	if (size && find_axis(plan, PLAN_BLOCKS))
		return refuse(size->flag, size->values,
			      "cannot go with --blocks; give one of them");
	plan->run_count = 1;
	for (size_t i = 0; i < plan->axis_count; i++) {
		plan->run_count *= value_count(&plan->axes[i]);
		if (plan->run_count > PLAN_MAX_RUNS)
			return refuse(plan->axes[i].flag, plan->axes[i].values,
				      "makes more than the limit of 4096 runs");
	}
	plan->runs = calloc(plan->run_count, sizeof(*plan->runs));
	base = conf_create(stderr);
	good = plan->runs && (!plan->config_path || conf_read_file(base, plan->config_path));
	for (size_t i = 0; good && i < plan->run_count; i++)
		good = make_run(plan, base, i);
	conf_destroy(base);
	return good;
}

const char *plan_choice(const char *section, const char *key, unsigned value)
{
	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++)
		for (const struct conf_key *known = kind->keys; known->name; known++)
			if (!strcmp(kind->name, section) && !strcmp(known->name, key))
				return known->choices[value];
	return "";
}
