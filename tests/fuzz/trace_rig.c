#include "tests/fuzz/trace_rig.h"

#include <assert.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "conf/text.h"
#include "tools/sim/sim.h"
#include "tools/trace/rows.h"

/* Compression lets a small input stand for much work, and a simulation is slow to set up. */
enum { MAX_RECORDS = 500, MAX_SIMULATED_BYTES = 256 << 10, SIMULATE_ONE_IN = 64 };

static void report(void *context, const char *message)
{
	assert(text_is_utf8(message) && !strpbrk(message, "\n\r\x1b"));
	++*(unsigned *)context;
}

static void check(const struct trace_record *record)
{
	bool moves_data = record->op == TRACE_READ || record->op == TRACE_WRITE;
	uint64_t end_bytes = record->offset_bytes + record->length_bytes;

	assert(record->op < TRACE_OP_COUNT && record->device->name && record->initiator);
	assert(end_bytes >= record->offset_bytes && end_bytes <= TRACE_MAX_ADDRESS_BYTES);
	assert(!moves_data || record->length_bytes - 1 < TRACE_MAX_REQUEST_BYTES);
	if (!record->unit_count)
		return;
	assert(record->unit_offset_bytes <= record->offset_bytes);
	assert(record->unit_offset_bytes + (uint64_t)record->unit_count * record->unit_bytes >=
	       end_bytes);
}

static void print(const struct trace_record *record)
{
	static FILE *out;

	if (!out)
		out = fopen("/dev/null", "w");
	row_print_plain(out, record, true);
	row_print_csv(out, record);
	assert(row_print_json(out, record));
	if (record->digests)
		row_print_fiu(out, record);
}

/* With a `block_bytes` of 0 there is no simulation. */
static void take_records(struct trace_reader *reader, const unsigned *reports, uint32_t block_bytes)
{
	struct sim_workload *workload = block_bytes ? sim_workload_create(block_bytes) : NULL;
	struct sim_run run = {
		.cache = { .size_bytes = CACHE_MIN_BYTES, .block_bytes = block_bytes },
		.nic.size_bytes = 16 << 10,
	};
	const struct trace_record *record;
	uint64_t time_ns = 0;
	int result = 0;

	assert(workload || !block_bytes);
	for (int i = 0; i < MAX_RECORDS && (result = trace_next(reader, &record)) > 0; i++) {
		check(record);
		assert(record->time_ns >= time_ns);
		time_ns = record->time_ns;
		print(record);
		if (workload &&
		    (record->length_bytes <= MAX_SIMULATED_BYTES || record->op == TRACE_UNMAP))
			assert(!sim_workload_add(workload, record));
	}
	assert(result >= 0 || *reports);
	if (workload && trace_totals(reader)->records)
		assert(!sim_sweep(workload, &run, 1, 1, NULL, NULL));
	sim_workload_destroy(workload);
}

void trace_rig_read(const void *data, size_t size, struct trace_options options)
{
	uint32_t block_bytes = size % 3 ? TRACE_BLOCK_BYTES : TRACE_SECTOR_BYTES;
	int fd = memfd_create("trace", 0);
	struct trace_reader *reader;
	unsigned reports = 0;
	char path[32];

	assert(fd >= 0 && write(fd, data, size) == (ssize_t)size);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	options.report = report;
	options.context = &reports;
	reader = trace_open((char *[]){ path }, 1, &options);
	assert(reader || reports);
	if (reader)
		take_records(reader, &reports,
			     trace_digest_of(data, size).low % SIMULATE_ONE_IN ? 0 : block_bytes);
	trace_close(reader);
	close(fd);
}
