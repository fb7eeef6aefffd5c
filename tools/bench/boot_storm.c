/*
 * boot-storm: many machines replay one boot at once, each on its own LUN, and check every byte.
 * The trace has lines of `microseconds R|W sector count`. Each machine sends one request at a time,
 * without the pauses. Content is computed from the sector's number, so checking reads no file.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#include "conf/value.h"
#include "tools/commands.h"

enum {
	SECTOR_BYTES = 512,
	SECTOR_WORDS = SECTOR_BYTES / sizeof(uint64_t),
	BLOCK_SECTORS = 8,
	MAX_SECTORS = 32768, /* of a request */
	MAX_REQUESTS = UINT16_MAX,
	TIMEOUT_SECONDS = 300,
};

static const char usage[] =
	"Usage: boot-storm image TRACE FILE    make the disk\n"
	"       boot-storm sparse TRACE FILE   the same, with holes where the trace does not go\n"
	"       boot-storm replay TRACE URL... replay on copies of it, which it writes to\n";

struct request {
	uint64_t sector, count;
	bool write;
};

struct boot {
	struct request requests[MAX_REQUESTS];
	size_t count;
	uint64_t sectors; /* of the disk */
	pthread_barrier_t logged_in;
};

struct machine {
	struct boot *boot;
	unsigned number;
	const char *url;
	pthread_t thread;
	struct iscsi_context *iscsi;
	int lun;
	uint16_t *writers; /* for each sector: the request that wrote it last, from 1 */
	uint64_t *buffer;
};

static _Noreturn void fail(const char *what, const char *cause)
{
	fprintf(stderr, "boot-storm: %s: %s\n", what, cause);
	_exit(EXIT_FAILURE);
}

static void *allocate(size_t count, size_t bytes)
{
	void *memory = calloc(count, bytes);

	if (!memory)
		fail("memory", "there is too little");
	return memory;
}

static void read_trace(struct boot *boot, const char *path)
{
	FILE *file = fopen(path, "re");
	char op[2], sector[21], count[21];

	if (!file)
		fail(path, "cannot open it");
	for (int fields;
	     (fields = fscanf(file, "%*s %1[RW] %20s %20s", op, sector, count)) != EOF;) {
		struct request request = { .write = fields > 0 && *op == 'W' };

		if (fields != 3 || !conf_parse_number(sector, &request.sector) ||
		    !conf_parse_number(count, &request.count) || request.sector > UINT32_MAX ||
		    request.count - 1 >= MAX_SECTORS || boot->count == MAX_REQUESTS)
			fail(path,
			     "it should be up to 65535 lines of `microseconds R|W sector count`");
		boot->requests[boot->count++] = request;
		boot->sectors = MAX(boot->sectors, request.sector + request.count);
	}
	fclose(file);
	if (!boot->count)
		fail(path, "it has no requests");
	boot->sectors = howmany(boot->sectors, BLOCK_SECTORS) * BLOCK_SECTORS;
}

/* No two sectors of the image are alike. A write changes a few bytes, as in a real boot. */
static void make_sector(uint64_t *words, uint64_t sector, uint64_t machine, uint64_t writer)
{
	const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
	uint64_t word = sector * SECTOR_WORDS * odd;

	for (unsigned i = 0; i < SECTOR_WORDS; i++, word += odd)
		words[i] = word;
	if (writer)
		words[1] ^= machine << 32 | writer;
}

static void fill(int fd, uint64_t *buffer, uint64_t first, uint64_t end, const char *path)
{
	for (uint64_t count; first < end; first += count) {
		count = MIN(end - first, MAX_SECTORS);
		for (uint64_t i = 0; i < count; i++)
			make_sector(buffer + i * SECTOR_WORDS, first + i, 0, 0);
		if (pwrite(fd, buffer, count * SECTOR_BYTES, (off_t)(first * SECTOR_BYTES)) !=
		    (ssize_t)(count * SECTOR_BYTES))
			fail(path, "cannot write it; is the disk full?");
	}
}

static void make_image(const struct boot *boot, const char *path, bool sparse)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	uint64_t *buffer = allocate(MAX_SECTORS, SECTOR_BYTES);

	if (fd < 0)
		fail(path, "it exists, or cannot be created");
	if (!sparse)
		fill(fd, buffer, 0, boot->sectors, path);
	for (const struct request *at = boot->requests; sparse && at < boot->requests + boot->count;
	     at++)
		fill(fd, buffer, at->sector - at->sector % BLOCK_SECTORS,
		     howmany(at->sector + at->count, BLOCK_SECTORS) * BLOCK_SECTORS, path);
	free(buffer);
	close(fd);
}

static void log_in(struct machine *machine)
{
	struct iscsi_url *url;
	char name[64];

	snprintf(name, sizeof(name), "iqn.2026-12.invalid.deja:boot-%u", machine->number);
	machine->iscsi = iscsi_create_context(name);
	url = machine->iscsi ? iscsi_parse_full_url(machine->iscsi, machine->url) : NULL;
	if (!url)
		fail(machine->url, "it is no iSCSI URL");
	machine->lun = url->lun;
	iscsi_set_session_type(machine->iscsi, ISCSI_SESSION_NORMAL);
	iscsi_set_noautoreconnect(machine->iscsi, 1);
	iscsi_set_timeout(machine->iscsi, TIMEOUT_SECONDS);
	if (iscsi_full_connect_sync(machine->iscsi, url->portal, url->lun))
		fail(machine->url, iscsi_get_error(machine->iscsi));
	iscsi_destroy_url(url);
}

static void transfer(struct machine *machine, const struct request *request)
{
	uint32_t bytes = (uint32_t)request->count * SECTOR_BYTES;
	struct scsi_iovec iov = { machine->buffer, bytes };
	struct scsi_task *task;

	if (request->write)
		task = iscsi_write16_sync(machine->iscsi, machine->lun, request->sector,
					  iov.iov_base, bytes, SECTOR_BYTES, 0, 0, 0, 0, 0);
	else
		task = iscsi_read16_iov_sync(machine->iscsi, machine->lun, request->sector, bytes,
					     SECTOR_BYTES, 0, 0, 0, 0, 0, &iov, 1);
	if (!task || task->status != SCSI_STATUS_GOOD || task->residual)
		fail(machine->url, iscsi_get_error(machine->iscsi));
	scsi_free_scsi_task(task);
}

static void replay_request(struct machine *machine, const struct request *request, uint16_t serial)
{
	uint16_t *writers = machine->writers + request->sector;
	uint64_t expected[SECTOR_WORDS];

	for (uint64_t i = 0; request->write && i < request->count; i++) {
		writers[i] = serial;
		make_sector(machine->buffer + i * SECTOR_WORDS, request->sector + i,
			    machine->number, serial);
	}
	transfer(machine, request);
	for (uint64_t i = 0; !request->write && i < request->count; i++) {
		make_sector(expected, request->sector + i, machine->number, writers[i]);
		if (memcmp(expected, machine->buffer + i * SECTOR_WORDS, SECTOR_BYTES) != 0)
			fail(machine->url, "a read returned wrong bytes");
	}
}

static void *run_machine(void *context)
{
	struct machine *machine = context;
	struct boot *boot = machine->boot;

	machine->writers = allocate(boot->sectors, sizeof(*machine->writers));
	machine->buffer = allocate(MAX_SECTORS, SECTOR_BYTES);
	log_in(machine);
	pthread_barrier_wait(&boot->logged_in);
	for (size_t i = 0; i < boot->count; i++)
		replay_request(machine, &boot->requests[i], (uint16_t)(i + 1));
	iscsi_destroy_context(machine->iscsi);
	free(machine->writers);
	free(machine->buffer);
	return NULL;
}

static double now_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void replay(struct boot *boot, char **urls, unsigned count)
{
	struct machine *machines = allocate(count, sizeof(*machines));
	uint64_t read_bytes = 0;
	double start_seconds;

	pthread_barrier_init(&boot->logged_in, NULL, count + 1);
	for (unsigned i = 0; i < count; i++) {
		machines[i] = (struct machine){ .boot = boot, .number = i, .url = urls[i] };
		if (pthread_create(&machines[i].thread, NULL, run_machine, &machines[i]))
			fail(urls[i], "cannot start a thread");
	}
	pthread_barrier_wait(&boot->logged_in);
	start_seconds = now_seconds();
	for (unsigned i = 0; i < count; i++)
		pthread_join(machines[i].thread, NULL);
	for (size_t i = 0; i < boot->count; i++)
		read_bytes += boot->requests[i].write ? 0 : boot->requests[i].count * SECTOR_BYTES;
	printf("{\"seconds\": %.3f, \"requests\": %zu, \"boot_read_bytes\": %" PRIu64 "}\n",
	       now_seconds() - start_seconds, boot->count * count, read_bytes);
	free(machines);
}

int main(int argc, char **argv)
{
	bool replaying = argc >= 4 && !strcmp(argv[1], "replay");
	bool sparse = argc == 4 && !strcmp(argv[1], "sparse");
	struct boot *boot;

	if (!replaying && !sparse && (argc != 4 || strcmp(argv[1], "image") != 0)) {
		fputs(usage, stderr);
		return EXIT_USAGE;
	}
	boot = allocate(1, sizeof(*boot));
	read_trace(boot, argv[2]);
	if (replaying)
		replay(boot, argv + 3, (unsigned)argc - 3);
	else
		make_image(boot, argv[3], sparse);
	free(boot);
	return EXIT_SUCCESS;
}
