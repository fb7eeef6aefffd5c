/* deja overlay: work on overlay files that no daemon is serving. */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "conf/value.h"
#include "target/log.h"
#include "target/store/base_image.h"
#include "target/store/folder.h"
#include "target/store/overlay_file.h"
#include "tools/commands.h"
#include "tools/progress.h"

static const char usage[] =
	"Usage: deja overlay info [--json] OVERLAY\n"
	"       deja overlay export BASE OVERLAY IMAGE\n"
	"       deja overlay adopt BASE OVERLAY...\n"
	"\n"
	"  info    Show the sizes, and whether the base's digest is recorded.\n"
	"  export  Write the disk out as a new, sparse raw image.\n"
	"  adopt   Record that BASE, as it is now, holds the bytes that the overlays were made on.\n"
	"          An overlay that has a digest checks this. For one that has none, it is your word.\n"
	"\n"
	"To export or adopt, first stop the dejad that serves the overlay.\n";

struct job {
	const char *base_path;
	struct backing base;
	struct base_identity identity;
	struct backing_progress state;
	struct progress line;
	sigset_t stops; /* signals that are held back, so that the job can tidy up */
};

static bool refuse(const char *path, const char *cause)
{
	log_line("deja overlay: %s: %s", path, cause);
	return false;
}

static void advanced(struct backing_progress *state)
{
	struct job *job = container_of(state, struct job, state);
	char text[CONF_SIZE_TEXT_BYTES];

	if (sigtimedwait(&job->stops, NULL, &(struct timespec){ 0 }) > 0)
		state->cancel = true;
	if (progress_due(&job->line))
		progress_draw(&job->line, state->done_bytes, "%s",
			      conf_format_size(state->done_bytes, text));
}

static bool open_base(struct job *job)
{
	int error = backing_claim(&job->base, job->base_path, true)
			    ?: base_identify(&job->base, &job->identity);
	const char *obstacle = error ? base_explain(error) : base_obstacle(&job->base);

	if (!error && overlay_file_recognise(&job->base))
		obstacle = "it is an overlay; name its base first";
	return !obstacle || refuse(job->base_path, obstacle);
}

static bool read_base(struct job *job)
{
	int error;

	progress_begin(&job->line, "Reading the base", job->base.size_bytes);
	error = base_digest(&job->base, &job->identity, &job->state);
	progress_end(&job->line);
	return !error || refuse(job->base_path, base_explain(error));
}

/* With `vouched`, a base that cannot be told from the old one passes. */
static bool open_overlay(struct job *job, const char *path, bool vouched, struct backing *file,
			 struct overlay_header *header)
{
	int error = backing_claim(file, path, !vouched) ?: overlay_file_read_header(file, header);

	if (error)
		return refuse(path, overlay_file_explain(error));
	if (base_compare(&job->identity, &header->base) == BASE_NEEDS_DIGEST && !read_base(job))
		return false;
	switch (base_compare(&job->identity, &header->base)) {
	case BASE_SAME:
		return true;
	case BASE_UNPROVEN:
		return vouched ||
		       refuse(path,
			      "the base was changed, replaced or touched since it was made; only if its bytes are still the same, run `deja overlay adopt` first");
	default:
		return refuse(path, "it was made on a base with other bytes");
	}
}

static bool adopt_one(struct job *job, const char *path)
{
	struct overlay_header header = { 0 };
	struct backing file;
	bool good = open_overlay(job, path, true, &file, &header);

	if (good) {
		int error;

		header.base = job->identity;
		error = overlay_file_write_header(&file, &header);
		good = !error || refuse(path, strerror(-error));
	}
	backing_close(&file);
	return good;
}

static bool adopt(struct job *job, char **paths, int count)
{
	bool good = true;

	if (!read_base(job))
		return false;
	for (int i = 0; i < count; i++)
		good &= adopt_one(job, paths[i]);
	return good;
}

static bool write_image(struct job *job, const struct backing *file, uint64_t size_bytes,
			const char *path)
{
	struct backing image;
	int error = backing_create(&image, path, 0);

	if (error)
		return refuse(path, strerror(-error));
	progress_begin(&job->line, "Exporting", size_bytes);
	error = overlay_export(file, &job->base, &image, &job->state) ?: folder_sync_entry(path);
	progress_end(&job->line);
	backing_close(&image);
	if (error)
		unlink(path);
	return !error || refuse(path, strerror(-error));
}

static bool export(struct job *job, const char *path, const char *image_path)
{
	struct overlay_header header = { 0 };
	struct backing file;
	bool good = open_overlay(job, path, false, &file, &header) &&
		    write_image(job, &file, header.size_bytes, image_path);

	backing_close(&file);
	return good;
}

static int print_info(const struct backing *file, const struct overlay_header *header, bool json)
{
	struct overlay_map *map = overlay_map_create(header->base.size_bytes);
	int error = map ? overlay_file_read_map(file, map) : -ENOMEM;
	char text[CONF_SIZE_TEXT_BYTES];

	if (!error && json) {
		printf("{\"version\": 1, \"size_bytes\": %" PRIu64 ", \"base_bytes\": %" PRIu64
		       ", \"replaced_bytes\": %" PRIu64 ", \"digest_recorded\": %s}\n",
		       header->size_bytes, header->base.size_bytes, overlay_map_owned_bytes(map),
		       header->base.has_digest ? "true" : "false");
	} else if (!error) {
		printf("size           %s\n", conf_format_size(header->size_bytes, text));
		printf("base size      %s\n", conf_format_size(header->base.size_bytes, text));
		printf("base replaced  %s\n", conf_format_size(overlay_map_owned_bytes(map), text));
		printf("base digest    %s\n",
		       header->base.has_digest ? "recorded" : "not recorded");
	}
	overlay_map_destroy(map);
	return error;
}

static bool info(const char *path, bool json)
{
	struct overlay_header header = { 0 };
	struct backing file;
	int error = backing_open(&file, path, true)
			    ?: overlay_file_read_header(&file, &header) ?: print_info(&file, &header, json);

	backing_close(&file);
	return !error || refuse(path, overlay_file_explain(error));
}

static bool run_on_base(bool exporting, char **paths, int count)
{
	struct job job = { .base_path = paths[0], .state.advanced = advanced };
	bool good;

	sigemptyset(&job.stops);
	sigaddset(&job.stops, SIGINT);
	sigaddset(&job.stops, SIGTERM);
	sigaddset(&job.stops, SIGHUP);
	sigprocmask(SIG_BLOCK, &job.stops, NULL);
	signal(SIGXFSZ, SIG_IGN);
	good = open_base(&job) &&
	       (exporting ? export(&job, paths[1], paths[2]) : adopt(&job, paths + 1, count - 1));
	backing_close(&job.base);
	return good;
}

int overlay_command(int argc, char **argv)
{
	const char *verb = argc > 1 ? argv[1] : "";
	bool exporting = !strcmp(verb, "export");
	bool json_first = argc > 2 && !strcmp(argv[2], "--json");
	bool json = json_first || !strcmp(argv[argc - 1], "--json");

	for (int i = 1; i < argc; i++) {
		if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h")) {
			fputs(usage, stdout);
			return EXIT_SUCCESS;
		}
	}
	if (argc == 3 + json && !strcmp(verb, "info"))
		return info(argv[2 + json_first], json) ? EXIT_SUCCESS : EXIT_FAILURE;
	if (!json && (exporting ? argc == 5 : argc >= 4 && !strcmp(verb, "adopt")))
		return run_on_base(exporting, argv + 2, argc - 2) ? EXIT_SUCCESS : EXIT_FAILURE;
	fputs(usage, stderr);
	return EXIT_USAGE;
}
