#include "tools/bench/workload.h"

#include <stdlib.h>

/*
 * A stamp tells which write a block last had: 0 for none. A busy block has a task in flight. It
 * gets no second one, since a target may carry out two in either order.
 */
#define STAMP_BUSY (UINT32_C(1) << 31)

const char *workload_init(struct workload *workload, const struct bench_options *options,
			  uint64_t sectors, uint32_t sector_bytes)
{
	*workload = (struct workload){ .options = options, .sector_bytes = sector_bytes };
	if (!sector_bytes || sectors > UINT64_MAX / sector_bytes)
		return "the LUN reports an impossible capacity";
	if (options->request_bytes % sector_bytes)
		return "--size is not a multiple of the LUN's sector size";
	if (options->span_bytes > sectors * sector_bytes)
		return "--span is larger than the LUN";
	workload->blocks = (options->span_bytes ?: sectors * sector_bytes) / options->request_bytes;
	if (!workload->blocks)
		return "--size is larger than the LUN";
	zipf_init(&workload->zipf, workload->blocks, options->zipf_exponent);
	arc4random_buf(&workload->random, sizeof(workload->random));
	workload->first_version = random_next(&workload->random) >> 1;
	if (!options->verify || options->write_percent == 0)
		return NULL;
	if (!options->once && workload->blocks < options->depth * options->connections)
		return "--verify needs a block for every request in flight: lower --depth or --size";
	workload->stamps = calloc(workload->blocks, sizeof(*workload->stamps));
	return workload->stamps ? NULL : "not enough memory to verify so much: give a --span";
}

void workload_destroy(struct workload *workload)
{
	free(workload->stamps);
}

struct cursor workload_share(const struct workload *workload, uint64_t connection)
{
	uint64_t each = workload->blocks / workload->options->connections;
	uint64_t extra = workload->blocks % workload->options->connections;
	uint64_t first = each * connection + MIN(connection, extra);

	return (struct cursor){ first, first + each + (connection < extra) };
}

static void aim(const struct workload *workload, struct task *task, uint64_t block, bool writes)
{
	uint32_t bytes = (uint32_t)workload->options->request_bytes;
	uint32_t sectors = bytes / workload->sector_bytes;
	uint64_t lba = block * sectors;

	task->bytes = bytes;
	task->writes = writes;
	task->offset_bytes = block * bytes;
	task->cdb = (union cdb){ 0 };
	if (lba + sectors <= UINT32_MAX && sectors <= UINT16_MAX) {
		task->cdb.opcode = writes ? CDB_WRITE_10 : CDB_READ_10;
		task->cdb.ten.lba = htobe32((uint32_t)lba);
		task->cdb.ten.length = htobe16((uint16_t)sectors);
	} else {
		task->cdb.opcode = writes ? CDB_WRITE_16 : CDB_READ_16;
		task->cdb.sixteen.lba = htobe64(lba);
		task->cdb.sixteen.length = htobe32(sectors);
	}
}

static uint64_t next_block(struct workload *workload, struct cursor *cursor)
{
	const struct bench_options *options = workload->options;

	if (options->pattern == BENCH_SEQUENTIAL)
		return cursor->next++ % workload->blocks;
	if (options->once)
		return shuffled(cursor->next++, workload->blocks, options->seed);
	if (options->pattern == BENCH_ZIPF)
		return shuffled(zipf_next(&workload->zipf, &workload->random), workload->blocks,
				options->seed);
	return random_below(&workload->random, workload->blocks);
}

static uint64_t version_of(const struct workload *workload, uint64_t write)
{
	if (!write)
		return WORKLOAD_UNKNOWN;
	return workload->options->data == BENCH_FIXED ? 0 : workload->first_version + write;
}

/* Takes the first block from `block` on that is not busy. */
static void aim_stamped(struct workload *workload, struct task *task, uint64_t block, bool writes)
{
	uint32_t *stamps = workload->stamps;

	while (stamps[block] & STAMP_BUSY)
		block = (block + 1) % workload->blocks;
	if (writes)
		stamps[block] = (uint32_t)(workload->writes++ % (STAMP_BUSY - 1)) + 1;
	task->version = version_of(workload, stamps[block]);
	stamps[block] |= STAMP_BUSY;
	aim(workload, task, block, writes);
}

bool workload_next(struct workload *workload, struct cursor *cursor, struct task *task)
{
	const struct bench_options *options = workload->options;
	bool writes;

	if (options->once && cursor->next == cursor->end)
		return false;
	writes = random_fraction(random_next(&workload->random)) * 100 < options->write_percent;
	if (workload->stamps) {
		aim_stamped(workload, task, next_block(workload, cursor), writes);
	} else {
		aim(workload, task, next_block(workload, cursor), writes);
		task->version = writes ? version_of(workload, ++workload->writes) : 0;
	}
	return true;
}

bool workload_next_read_back(struct workload *workload, struct cursor *cursor, struct task *task)
{
	while (cursor->next < cursor->end && !workload->stamps[cursor->next])
		cursor->next++;
	if (cursor->next == cursor->end)
		return false;
	aim_stamped(workload, task, cursor->next++, false);
	return true;
}

void workload_done(struct workload *workload, const struct task *task)
{
	if (workload->stamps)
		workload->stamps[task->offset_bytes / task->bytes] &= ~STAMP_BUSY;
}
