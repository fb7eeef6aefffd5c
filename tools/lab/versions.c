/* deja lab export, promote, rollback and drop. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "conf/value.h"
#include "target/store/folder.h"
#include "tools/lab/lab.h"
#include "tools/progress.h"

enum { FIRST_WATCH_NS = 2000000, WATCH_NS = 100000000 };

static uint64_t bytes_at(const json_t *object, const char *key)
{
	return (uint64_t)json_integer_value(json_object_get(object, key));
}

static void draw(struct progress *progress, const json_t *state)
{
	char done[CONF_SIZE_TEXT_BYTES], total[CONF_SIZE_TEXT_BYTES];

	progress->total = bytes_at(state, "total_bytes");
	if (progress->total && progress_due(progress))
		progress_draw(progress, bytes_at(state, "done_bytes"), "%s of %s",
			      conf_format_size(bytes_at(state, "done_bytes"), done),
			      conf_format_size(progress->total, total));
}

/* Runs a copy in the daemon, and returns its outcome. Ctrl-C cancels it there. */
static json_t *copy_disk(const struct invocation *call, int fd)
{
	struct timespec pause = { .tv_nsec = FIRST_WATCH_NS };
	struct progress progress;
	json_t *state, *outcome;
	bool cancel = false;
	sigset_t signals;
	unsigned copy;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	state = lab_ask(call, call->action, json_pack("{ss}", "machine", call->words[0]), fd);
	copy = number_at(state, "copy");
	progress_begin(&progress, "Copying", 0);
	while (state && !json_object_get(state, "done")) {
		draw(&progress, state);
		json_decref(state);
		cancel |= sigtimedwait(&signals, NULL, &pause) > 0;
		pause.tv_nsec = pause.tv_nsec < WATCH_NS ? 2 * pause.tv_nsec : pause.tv_nsec;
		state = lab_ask(call, "watch",
				json_pack("{ss si sb}", "machine", call->words[0], "copy", copy,
					  "cancel", cancel),
				-1);
	}
	progress_end(&progress);
	outcome = json_incref(json_object_get(state, "done"));
	json_decref(state);
	return outcome;
}

static int refuse_file(const char *path, int error)
{
	log_line("deja: cannot create %s: %s", path, strerror(error));
	return EXIT_FAILURE;
}

/* Some file systems lack the flag; the name was free when the copy began. */
static int place(const char *draft, const char *path)
{
	if (renameat2(AT_FDCWD, draft, AT_FDCWD, path, RENAME_NOREPLACE) &&
	    (errno != EINVAL || rename(draft, path)))
		return -errno;
	return folder_sync_entry(path);
}

/* The image gets its name only once it is whole. */
int lab_export(const struct invocation *call)
{
	const char *path = call->words[1];
	char draft[PATH_MAX];
	json_t *outcome;
	int fd, error;

	if (!faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW))
		return refuse_file(path, EEXIST);
	if (snprintf(draft, sizeof(draft), "%s.partial-XXXXXX", path) >= PATH_MAX)
		return refuse_file(path, ENAMETOOLONG);
	fd = mkostemp(draft, O_CLOEXEC);
	if (fd < 0)
		return refuse_file(path, errno);
	outcome = copy_disk(call, fd);
	error = outcome ? place(draft, path) : -ECANCELED;
	json_decref(outcome);
	if (!error)
		return EXIT_SUCCESS;
	unlink(draft);
	return error == -ECANCELED ? EXIT_FAILURE : refuse_file(path, -error);
}

static int print_current(json_t *result)
{
	if (!result)
		return EXIT_FAILURE;
	printf("Image %s is now at version %u. Machines get it at their next clean boot.\n",
	       text_at(result, "image"), number_at(result, "version"));
	json_decref(result);
	return EXIT_SUCCESS;
}

int lab_promote(const struct invocation *call)
{
	return print_current(copy_disk(call, -1));
}

/* NULL, having said why, if the version is no number. */
static json_t *image_request(const struct invocation *call)
{
	const char *version = call->word_count > 1 ? call->words[1] : NULL;
	uint64_t number = 0;

	if (version && (!conf_parse_number(version + (*version == 'v'), &number) || !number ||
			number > INT_MAX)) {
		log_line("deja: a version is a number that `deja lab images` shows");
		return NULL;
	}
	return json_pack("{ss si}", "image", call->words[0], "version", (int)number);
}

int lab_rollback(const struct invocation *call)
{
	json_t *request = image_request(call);

	return request ? print_current(lab_ask_and_confirm(call, request)) : EXIT_USAGE;
}

int lab_drop(const struct invocation *call)
{
	json_t *request = image_request(call);
	json_t *result = request ? lab_ask_and_confirm(call, request) : NULL;
	const json_t *dropped = json_object_get(result, "dropped");

	if (!result)
		return request ? EXIT_FAILURE : EXIT_USAGE;
	for (size_t i = 0; i < json_array_size(dropped); i++)
		printf("Dropped version %lld.\n", json_integer_value(json_array_get(dropped, i)));
	if (!json_array_size(dropped))
		puts("No promoted version is unused.");
	json_decref(result);
	return EXIT_SUCCESS;
}
