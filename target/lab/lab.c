/* The lab's start and end. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "conf/address.h"
#include "target/lab/core.h"
#include "target/patience.h"
#include "target/store/folder.h"

bool lab_inspect(struct lab **created, struct conf *conf, const char *state_folder)
{
	struct lab *lab = conf_has_lab(conf) ? malloc(sizeof(*lab)) : NULL;
	json_t *records;

	*created = lab;
	if (!lab)
		return !conf_has_lab(conf) ||
		       conf_error(conf, conf->lab.section.place, "out of memory");
	*lab = (struct lab){ .lock_fd = -1 };
	list_init(&lab->closing.link);
	list_init(&lab->changes);
	list_init(&lab->machines);
	list_init(&lab->versions);
	if (snprintf(lab->folder, sizeof(lab->folder), "%s/lab", state_folder) >=
	    (int)sizeof(lab->folder))
		return conf_error(conf, conf_place_of(&conf->server.section, "state"),
				  "the state folder's path is too long for a lab");
	records = files_load_records(lab->folder);
	json_decref(records);
	return records && files_load_catalog(lab->folder, &lab->catalog) &&
	       plan_read(&lab->plan, conf) && plan_fits(&lab->plan, lab, conf);
}

static bool claim_port(struct lab *lab, struct conf *conf, unsigned *patience_ms)
{
	const struct conf_address *address = conf->lab.listen;
	char text[ADDRESS_TEXT_BYTES];
	int error;

	lab->listen = address->socket;
	do
		error = http_create(&lab->http, lab->layers.loop, &lab->listen, script_routes, lab);
	while (error == -EADDRINUSE && patience_wait(patience_ms));
	return !error ||
	       conf_error(conf, address->place,
			  "cannot serve boot scripts on %s: %s; choose another address or port",
			  address_format(&address->socket, text), strerror(-error));
}

bool lab_claim(struct lab *lab, struct conf *conf, const struct lab_layers *layers,
	       unsigned *patience_ms)
{
	if (!lab)
		return true;
	lab->layers = *layers;
	return plan_take_hold(&lab->plan, lab, conf) &&
	       plan_open_images(&lab->plan, conf, patience_ms) &&
	       (!conf->lab.listen || claim_port(lab, conf, patience_ms));
}

static int lock_folder(struct lab *lab, unsigned *patience_ms)
{
	lab->lock_fd = open(lab->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (lab->lock_fd < 0)
		return -errno;
	while (flock(lab->lock_fd, LOCK_EX | LOCK_NB))
		if (errno != EWOULDBLOCK || !patience_wait(patience_ms))
			return -errno;
	return 0;
}

static int create_catalog(struct lab *lab)
{
	char path[PATH_MAX];

	lab->catalog = catalog_create();
	return files_save(catalog_path(lab->folder, path), lab->catalog);
}

static bool refuse_folder(const struct lab *lab, struct conf *conf, int error)
{
	return conf_error(conf, conf_place_of(&conf->server.section, "state"),
			  "cannot keep the lab in %s: %s; name another folder with --state",
			  lab->folder,
			  error == -EWOULDBLOCK ? "another dejad is using it" : strerror(-error));
}

/* The state is read again, since the daemon that held the lock may have changed it. */
bool lab_commit(struct lab *lab, struct conf *conf, unsigned *patience_ms)
{
	json_t *records;
	int error;
	bool good;

	if (!lab)
		return true;
	error = folder_make(lab->folder) ?: lock_folder(lab, patience_ms);
	if (error)
		return refuse_folder(lab, conf, error);
	json_decref(lab->catalog);
	if (!files_load_catalog(lab->folder, &lab->catalog))
		return false;
	error = (lab->catalog ? 0 : create_catalog(lab)) ?: files_make_folders(lab->folder);
	if (error)
		return refuse_folder(lab, conf, error);
	records = files_load_records(lab->folder);
	if (!records)
		return false;
	files_sweep(lab->folder, lab->catalog, records);
	good = members_load(lab, records) || refuse_folder(lab, conf, -ENOMEM);
	json_decref(records);
	return good && members_update(lab);
}

bool lab_start(struct lab *lab)
{
	int error = lab && lab->http ? http_start(lab->http) : 0;

	if (error)
		log_line("cannot serve boot scripts: %s", strerror(-error));
	return !error;
}

void lab_announce(const struct lab *lab)
{
	char text[ADDRESS_TEXT_BYTES];
	size_t count = 0;

	if (!lab || !lab->http)
		return;
	list_for_each(link, &lab->machines)
		count += container_of(link, struct machine, link)->entry != NULL;
	log_line("lab of %zu machine%s; boot scripts at http://%s/boot/MAC", count,
		 count == 1 ? "" : "s", address_format(&lab->listen, text));
}

void lab_stop(struct lab *lab)
{
	if (!lab)
		return;
	lab->stopping = true;
	http_stop(lab->http);
	list_for_each(link, &lab->machines) {
		struct job *job = container_of(link, struct machine, link)->job;

		if (job)
			job->progress.cancel = true;
	}
}

/* A disk that a job opens from now on gets no session, so it has nothing to store. */
static void close_disks(struct loop_timer *timer)
{
	struct lab *lab = container_of(timer, struct lab, closing);

	list_for_each(link, &lab->versions) {
		const struct version *version = container_of(link, struct version, link);

		if (version->attached && version->base->digesting) {
			loop_timer_start(lab->layers.loop, timer, LAB_POLL_MS);
			return;
		}
	}
	list_for_each(link, &lab->machines) {
		struct machine *machine = container_of(link, struct machine, link);

		if (machine->disk && !machine->job && !machine_begin(machine, JOB_CLOSE))
			lab->lost_writes = true;
	}
}

/* The disks stay open for the last chance of a digest, which goes into their headers. */
void lab_drain(struct lab *lab)
{
	if (!lab)
		return;
	list_for_each(link, &lab->versions) {
		struct version *version = container_of(link, struct version, link);

		if (version->attached)
			bases_drain(&version->bases);
	}
	lab->closing.fire = close_disks;
	close_disks(&lab->closing);
}

bool lab_busy(const struct lab *lab)
{
	if (!lab)
		return false;
	list_for_each(link, &lab->machines)
		if (container_of(link, struct machine, link)->job)
			return true;
	list_for_each(link, &lab->versions)
		if (!container_of(link, struct version, link)->users)
			return true;
	return http_busy(lab->http) || !list_empty(&lab->changes) ||
	       !list_empty(&lab->closing.link);
}

bool lab_drained(const struct lab *lab)
{
	return !lab || !lab->lost_writes;
}

void lab_destroy(struct lab *lab)
{
	if (!lab)
		return;
	http_destroy(lab->http);
	members_destroy(lab);
	plan_free(&lab->plan);
	list_for_each(link, &lab->versions)
		version_destroy(container_of(link, struct version, link));
	json_decref(lab->catalog);
	if (lab->lock_fd >= 0)
		close(lab->lock_fd);
	free(lab);
}
