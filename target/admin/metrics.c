/* The format wants a metric's lines together, so the LUNs are gone through once for each. */
#include "target/admin/metrics.h"

#include <inttypes.h>
#include <string.h>

#include "target/admin/figures.h"
#include "target/daemon.h"

struct family {
	const char *name, *meaning;
	size_t offset_bytes;
	bool of_trace;
};

#define CACHE_FAMILY(name, meaning) \
	{ #name, meaning, offsetof(struct stats_counters, cache.name), false },
#define NIC_FAMILY(name, meaning) \
	{ #name, meaning, offsetof(struct stats_counters, nic.name), false },
#define TRACE_FAMILY(name, meaning) \
	{ "trace_" #name, meaning, offsetof(struct recorder_counters, name), true },

static const struct family families[] = {
	/* clang-format off */
	CACHE_COUNTERS(CACHE_FAMILY) NIC_COUNTERS(NIC_FAMILY) RECORDER_COUNTERS(TRACE_FAMILY)
	/* clang-format on */
};

struct listing {
	FILE *out;
	const struct family *family;
};

static void write_heading(FILE *out, const char *name, const char *suffix, const char *type,
			  const char *meaning)
{
	fprintf(out, "# HELP deja_%s%s %s\n# TYPE deja_%s%s %s\n", name, suffix, meaning, name,
		suffix, type);
}

static void write_gauge(FILE *out, const char *name, const char *meaning, uint64_t value)
{
	write_heading(out, name, "", "gauge", meaning);
	fprintf(out, "deja_%s %" PRIu64 "\n", name, value);
}

static void write_histogram(FILE *out, const char *kind, const struct latency_histogram *histogram)
{
	uint64_t count = 0;

	for (unsigned i = 0; i < LATENCY_BUCKETS; i++) {
		fprintf(out, "deja_command_seconds_bucket{command=\"%s\",le=\"", kind);
		if (i == LATENCY_BUCKETS - 1)
			fputs("+Inf", out);
		else
			fprintf(out, "%.6f", (LATENCY_FIRST_BOUND_US << i) / 1e6);
		count += histogram->buckets[i];
		fprintf(out, "\"} %" PRIu64 "\n", count);
	}
	fprintf(out, "deja_command_seconds_sum{command=\"%s\"} %.6f\n", kind,
		(double)histogram->sum_us / 1e6);
	fprintf(out, "deja_command_seconds_count{command=\"%s\"} %" PRIu64 "\n", kind, count);
}

#define WRITE_GAUGE(name, meaning) write_gauge(out, "cache_" #name, meaning, gauges.name);
#define WRITE_HISTOGRAM(kind, label) write_histogram(out, label, scsi_latency(daemon->scsi, kind));

static void write_whole(FILE *out, const struct daemon *daemon)
{
	struct cache_gauges gauges = cache_gauges(daemon->cache);

	write_heading(out, "build_info", "", "gauge", "The version of dejad");
	fputs("deja_build_info{version=\"" DEJA_VERSION "\"} 1\n", out);
	CACHE_GAUGES(WRITE_GAUGE)
	write_heading(out, "command_seconds", "", "histogram",
		      "Time from a command's arrival until its reply was sent");
	LATENCY_KINDS(WRITE_HISTOGRAM)
}

/* A name is UTF-8 and has no control character, so only these two need escaping. */
static void write_label(FILE *out, const char *name)
{
	for (; *name; name++) {
		if (*name == '"' || *name == '\\')
			putc_unlocked('\\', out);
		putc_unlocked(*name, out);
	}
}

static void write_row(void *context, const struct figures_row *row)
{
	const struct listing *listing = context;
	const struct family *family = listing->family;
	const void *counters = &row->counters;
	struct recorder_counters trace;
	uint64_t value;

	if (family->of_trace) {
		if (!row->trace)
			return;
		trace = recorder_counters(row->trace);
		counters = &trace;
	}
	memcpy(&value, (const char *)counters + family->offset_bytes, sizeof(value));
	fprintf(listing->out, "deja_%s_total{lun=\"", family->name);
	write_label(listing->out, row->name);
	fprintf(listing->out, "\"} %" PRIu64 "\n", value);
}

/* The position has the family in its upper half, and the row in its lower. */
bool metrics_write_part(void *context, uint64_t *position, FILE *out)
{
	uint64_t index = *position >> 32;
	size_t row = (uint32_t)*position;
	struct listing listing = { out, &families[index] };

	if (!*position)
		write_whole(out, context);
	if (!row)
		write_heading(out, listing.family->name, "_total", "counter",
			      listing.family->meaning);
	row = figures_visit(context, row, write_row, &listing);
	index += !row;
	*position = index << 32 | row;
	return index < ARRAY_SIZE(families);
}
