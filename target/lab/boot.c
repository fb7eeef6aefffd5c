/*
 * Tells a new boot from the same one logging in again. Each script has a higher number in its CHAP
 * user name, and only a login that proves the secret under a higher number than the record's is a
 * new boot. Numbers follow the clock, so they rise across restarts although a fetch stores nothing.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "conf/value.h"
#include "target/lab/core.h"

enum { US_PER_SECOND = 1000000, NS_PER_US = 1000 };

static uint64_t highest_boot(const struct lab *lab)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return MAX(lab->last_boot,
		   (uint64_t)now.tv_sec * US_PER_SECOND + (uint64_t)now.tv_nsec / NS_PER_US);
}

uint64_t boot_issue(struct lab *lab)
{
	lab->last_boot = highest_boot(lab) + 1;
	return lab->last_boot;
}

static void booted(struct job *job)
{
	struct machine *machine = job->machine;
	const struct record *record = &machine->record;

	free(machine->fault);
	machine->fault = *job->cause ? strdup(job->cause) : NULL;
	machine->refusing = *job->cause;
	if (!*job->cause && job->wanted.boot)
		log_limited(&machine->lab->log_limit, "machine %s boots version %u of %s, %s",
			    machine_name(machine), record->version,
			    lab_image_name(machine->lab, record->image),
			    record->disk == record->boot ? "clean" : "with its kept writes");
}

static bool open_disk(struct machine *machine, uint64_t number)
{
	struct lab *lab = machine->lab;
	const char *image = text_at(machine->entry, "image");
	struct job *job = machine_begin(machine, JOB_BOOT);

	if (!job)
		return false;
	job->done = booted;
	if (number == machine->record.boot)
		return true;
	lab->last_boot = MAX(lab->last_boot, number);
	job->keep = json_is_true(json_object_get(machine->entry, "keep"));
	job->wanted = (struct record){ number, number, "", catalog_current(lab->catalog, image) };
	snprintf(job->wanted.image, sizeof(job->wanted.image), "%s", image);
	job->latest = lab_version(lab, image, job->wanted.version);
	return true;
}

/* A copy is made of a disk that seemed idle. If its machine is still running, that comes first. */
static enum iscsi_verdict wait_for_job(struct machine *machine, uint64_t number, const char **cause)
{
	if (machine->job->kind != JOB_COPY)
		return ISCSI_WAIT;
	*cause = "its disk is being copied; boot it again when that is done";
	if (number != machine->record.boot)
		return ISCSI_UNAVAILABLE;
	machine->job->progress.cancel = true;
	return ISCSI_WAIT;
}

enum iscsi_verdict boot_admit(struct iscsi_gate *gate, const char *user, const char **cause)
{
	struct machine *machine = container_of(gate, struct machine, gate);
	const struct record *record = &machine->record;
	uint64_t number;

	*cause = "its CHAP user name is from no boot script";
	if (strncmp(user, BOOT_USER_PREFIX, strlen(BOOT_USER_PREFIX)) != 0 ||
	    !conf_parse_number(user + strlen(BOOT_USER_PREFIX), &number) ||
	    number > highest_boot(machine->lab))
		return ISCSI_DENY;
	*cause = "the machine has booted again, or was reset, since it got this CHAP user name";
	if (number < record->boot || (number == record->boot && !record->disk))
		return ISCSI_DENY;
	if (machine->job)
		return wait_for_job(machine, number, cause);
	if (number == record->boot && machine->disk)
		return ISCSI_ADMIT;
	*cause = machine->refusing && machine->fault ? machine->fault
						     : "dejad is stopping, or out of memory";
	if (machine->refusing || machine->lab->stopping || !open_disk(machine, number))
		return ISCSI_UNAVAILABLE;
	return ISCSI_WAIT;
}
