#include "target/disk/state.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

#include "target/disk/serial.h"
#include "target/store/folder.h"

#define LUN_FOLDER "%s/luns"
#define RAW_HEADING "deja-raw 1"
#define RAW_SIZE "\nsize "

enum { RAW_FILE_BYTES = 2 * PATH_MAX };

const char *state_key(const char *backing_path, char key[STATE_KEY_BYTES])
{
	XXH128_hash_t hash = XXH3_128bits(backing_path, strlen(backing_path));

	snprintf(key, STATE_KEY_BYTES, "%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
	return key;
}

int state_check_folder(const char *folder)
{
	char path[PATH_MAX];

	if (snprintf(path, sizeof(path), LUN_FOLDER, folder) >= PATH_MAX)
		return -ENAMETOOLONG;
	return folder_check(path);
}

static char *file_path(const char *folder, const char *backing_path, const char *extension)
{
	char key[STATE_KEY_BYTES], *path;

	if (asprintf(&path, LUN_FOLDER "/%s.%s", folder, state_key(backing_path, key), extension) <
	    0)
		return NULL;
	return path;
}

static bool refuse(const struct lun_state *state, struct conf *conf, const char *path, int error,
		   const char *remedy)
{
	struct conf_place nowhere = { 0 };

	if (error == -EPROTONOSUPPORT)
		return conf_error(conf, nowhere,
				  "%s was written by a later version of deja; run that version",
				  path);
	if (error == -EBADMSG || error == -EFBIG)
		return conf_error(conf, nowhere, "%s is damaged; restore it, or remove it to %s %s",
				  path, remedy, state->backing_path);
	return conf_error(conf, nowhere, "cannot read %s: %s", path, strerror(-error));
}

static int read_serial(struct lun_state *state)
{
	char bytes[SERIAL_FILE_BYTES];
	size_t size_bytes = sizeof(bytes);
	int error = folder_read_file(state->serial_path, bytes, &size_bytes);

	return error ?: serial_decode(state->serial, bytes, size_bytes);
}

static int make_up_serial(struct lun_state *state)
{
	uint64_t random[2];

	if (getrandom(random, sizeof(random), 0) < 0)
		return -errno;
	snprintf(state->serial, sizeof(state->serial), "%016" PRIx64 "%016" PRIx64, random[0],
		 random[1]);
	state->serial_is_new = true;
	return 0;
}

bool lun_state_load(struct lun_state *state, struct conf *conf, const char *folder,
		    const char *backing_path, const char *serial)
{
	int error;

	*state = (struct lun_state){
		.backing_path = strdup(backing_path),
		.raw_path = file_path(folder, backing_path, "raw"),
		.serial_path = file_path(folder, backing_path, "serial"),
		.reservations_path = file_path(folder, backing_path, "reservations"),
	};
	if (!state->backing_path || !state->raw_path || !state->serial_path ||
	    !state->reservations_path)
		return refuse(state, conf, folder, -ENOMEM, "");
	if (serial) {
		snprintf(state->serial, sizeof(state->serial), "%s", serial);
		return true;
	}
	error = read_serial(state);
	if (error == -ENOENT)
		error = make_up_serial(state);
	return !error ||
	       refuse(state, conf, state->serial_path, error, "get a new serial number for");
}

static bool refuse_reservations(const struct lun_state *state, struct conf *conf, int error)
{
	return refuse(state, conf, state->reservations_path, error, "drop the reservations on");
}

bool lun_state_read_reservations(struct lun_state *state, struct conf *conf)
{
	size_t size_bytes = SCSI_MAX_SAVED_BYTES;
	void *data = malloc(size_bytes);
	int error = data ? folder_read_file(state->reservations_path, data, &size_bytes) : -ENOMEM;

	if (error) {
		free(data);
		return error == -ENOENT || refuse_reservations(state, conf, error);
	}
	state->saved = data;
	state->saved_bytes = size_bytes;
	return true;
}

bool lun_state_restore(struct lun_state *state, struct conf *conf, struct loop *loop,
		       struct scsi_lun *lun)
{
	int error = state->saved ? scsi_lun_restore(lun, state->saved, state->saved_bytes) : 0;

	state->loop = loop;
	free(state->saved);
	state->saved = NULL;
	return !error || refuse_reservations(state, conf, error);
}

bool lun_state_commit(struct lun_state *state, struct conf *conf)
{
	char folder[PATH_MAX], text[SERIAL_FILE_BYTES];
	int error = folder_make(folder_of(state->serial_path, folder));

	serial_encode(text, state->serial, state->backing_path);
	if (!error && state->serial_is_new)
		error = folder_replace_file(state->serial_path, text, strlen(text));
	return !error ||
	       conf_error(conf, (struct conf_place){ 0 }, "cannot write in the state folder %s: %s",
			  folder, strerror(-error));
}

/* The size that it had then, or 0 if the file does not say. False if there is no such file. */
static bool read_raw(const struct lun_state *state, uint64_t *size_bytes)
{
	char text[RAW_FILE_BYTES] = "";
	size_t text_bytes = sizeof(text) - 1;
	int error = folder_read_file(state->raw_path, text, &text_bytes);
	const char *line = strstr(text, RAW_SIZE);

	*size_bytes = line ? strtoull(line + strlen(RAW_SIZE), NULL, 10) : 0;
	return error != -ENOENT;
}

/* A disk never shrinks, so a smaller file is another one under the same name. */
bool lun_state_was_raw(const struct lun_state *state, uint64_t size_bytes)
{
	uint64_t served_bytes;

	return read_raw(state, &served_bytes) && size_bytes >= served_bytes;
}

bool lun_state_set_raw(const struct lun_state *state, struct conf *conf, uint64_t size_bytes)
{
	char text[RAW_FILE_BYTES];
	uint64_t served_bytes;
	bool was_raw = read_raw(state, &served_bytes);
	int error = 0;

	snprintf(text, sizeof(text), RAW_HEADING "\n%s" RAW_SIZE "%" PRIu64 "\n",
		 state->backing_path, size_bytes);
	if (size_bytes && size_bytes != served_bytes)
		error = folder_replace_file(state->raw_path, text, strlen(text));
	else if (!size_bytes && was_raw)
		error = unlink(state->raw_path) ? -errno : folder_sync_entry(state->raw_path);
	return !error || conf_error(conf, (struct conf_place){ 0 }, "cannot write %s: %s",
				    state->raw_path, strerror(-error));
}

static void write_reservations(struct loop_job *job)
{
	struct lun_state *state = container_of(job, struct lun_state, job);

	state->save_error = folder_replace_file(state->reservations_path, state->save->data,
						state->save->size_bytes);
}

static void reservations_written(struct loop_job *job)
{
	struct lun_state *state = container_of(job, struct lun_state, job);
	struct scsi_save *save = state->save;

	if (state->save_error)
		log_limited(&state->log_limit, "cannot save the reservations on %s in %s: %s",
			    state->backing_path, state->reservations_path,
			    strerror(-state->save_error));
	state->save = NULL;
	save->done(save, state->save_error);
}

void lun_state_save(void *context, struct scsi_save *save)
{
	struct lun_state *state = context;

	state->save = save;
	state->job = (struct loop_job){ .work = write_reservations, .done = reservations_written };
	loop_offload(state->loop, &state->job);
}

void lun_state_free(struct lun_state *state)
{
	free(state->saved);
	free(state->backing_path);
	free(state->raw_path);
	free(state->serial_path);
	free(state->reservations_path);
}
