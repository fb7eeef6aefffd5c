/* deja trace export */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cache/list.h"
#include "tools/trace/input.h"
#include "tools/trace/oracle.h"
#include "tools/trace/rows.h"
#include "tools/trace/subcommands.h"

static const char help[] =
	"Usage: deja trace export [--to FORM] [-o FILE] [OPTIONS] TRACE...\n\n"
	"  --to FORM         csv          a row for each request (the default)\n"
	"                    jsonl        a JSON object for each request; also --json\n"
	"                    fiu          a line for each block; needs a trace with content\n"
	"                    libcachesim  binary oracleGeneral, an entry for each 4 KiB block\n"
	"  -o, --output FILE where to write, instead of standard output; an extension that\n"
	"                    is a FORM stands for --to\n"
	"  --all             csv, jsonl: add commands that touch no block, and the cache's\n"
	"                    own disk reads\n"
	"  --by WHAT         libcachesim: an object is an address (the default) or a content\n" TRACE_INPUT_HELP;

enum form { FORM_CSV, FORM_JSONL, FORM_FIU, FORM_LIBCACHESIM };

struct export
{
	struct trace_input input;
	enum form form;
	bool form_given, all, by_content;
	const char *path;
	char unfinished_path[PATH_MAX]; /* renamed to `path` at the end; "" if there is none */
	FILE *out, *spool;
	bool saw_data, saw_digests_alone;
};

static int fail(struct export *export, const char *what, int error)
{
	return trace_input_fail(&export->input, EXIT_FAILURE, "%s: %s", what, strerror(error));
}

static int export_blocks(struct export *export, const struct trace_record *record)
{
	int error;

	if ((record->op != TRACE_READ && record->op != TRACE_WRITE) ||
	    (record->flags & (TRACE_FAILED | TRACE_INTERNAL)))
		return EXIT_SUCCESS;
	if (!record->digests && (export->form == FORM_FIU || export->by_content))
		return trace_input_fail(&export->input, EXIT_FAILURE,
					"this form needs content, which is unavailable for %s",
					record->device->name);
	if (export->form == FORM_FIU) {
		export->saw_data |= record->data != NULL;
		export->saw_digests_alone |= !record->data;
		row_print_fiu(export->out, record);
		return EXIT_SUCCESS;
	}
	error = oracle_add(export->spool, record, export->by_content);
	return error ? fail(export, "temporary file", -error) : EXIT_SUCCESS;
}

static int export_record(struct export *export, const struct trace_record *record)
{
	if (export->form == FORM_FIU || export->form == FORM_LIBCACHESIM)
		return export_blocks(export, record);
	if (!export->all && !row_is_usual(record))
		return EXIT_SUCCESS;
	if (export->form == FORM_CSV)
		row_print_csv(export->out, record);
	else if (!row_print_json(export->out, record))
		return fail(export, "JSON", ENOMEM);
	return EXIT_SUCCESS;
}

static int export_all(struct export *export)
{
	const struct trace_record *record;
	int status = EXIT_SUCCESS, error;

	if (export->form == FORM_CSV)
		row_print_csv_header(export->out);
	if (export->form == FORM_LIBCACHESIM) {
		export->spool = trace_temporary_file();
		if (!export->spool)
			return fail(export, "temporary file", errno);
	}
	while (!status && !ferror(export->out) && (record = trace_input_next(&export->input)))
		status = export_record(export, record);
	if (!status)
		status = trace_input_finish(&export->input);
	if (!status && export->saw_data && export->saw_digests_alone)
		trace_input_fail(
			&export->input, 0,
			"only `data` traces give a true MD5, so their hashes do not compare with the others");
	error = export->spool && !status ? oracle_write(export->spool, export->out) : 0;
	return error ? fail(export, "temporary file", -error) : status;
}

/* A failed export leaves an earlier file of that name as it was. */
static int open_output(struct export *export)
{
	struct stat status;
	int fd;

	export->out = stdout;
	if (!export->path)
		return EXIT_SUCCESS;
	if (!lstat(export->path, &status) && !S_ISREG(status.st_mode)) {
		export->out = fopen(export->path, "we");
	} else {
		snprintf(export->unfinished_path, PATH_MAX, "%s.XXXXXX", export->path);
		fd = mkstemp(export->unfinished_path);
		export->out = fd < 0 ? NULL : fdopen(fd, "w");
	}
	return export->out ? EXIT_SUCCESS : fail(export, export->path, errno);
}

static int close_output(struct export *export, int status)
{
	bool failed;

	if (!export->path)
		return status;
	failed = ferror(export->out);
	if ((fclose(export->out) || failed) && !status)
		status = fail(export, export->path, errno);
	if (*export->unfinished_path && !status && rename(export->unfinished_path, export->path))
		status = fail(export, export->path, errno);
	if (*export->unfinished_path && status)
		unlink(export->unfinished_path);
	return status;
}

static bool find_form(const char *name, enum form *found)
{
	static const char *const names[] = { "csv", "jsonl", "fiu", "libcachesim" };

	for (enum form form = 0; form < ARRAY_SIZE(names); form++) {
		if (!strcasecmp(name, names[form])) {
			*found = form;
			return true;
		}
	}
	return false;
}

static void follow_extension(struct export *export)
{
	const char *dot = export->path ? strrchr(export->path, '.') : NULL;

	if (dot && !export->form_given)
		find_form(dot + 1, &export->form);
}

static int choose_form(struct export *export, const char *name)
{
	export->form_given = true;
	if (find_form(name, &export->form))
		return EXIT_SUCCESS;
	return trace_input_fail(&export->input, EXIT_USAGE,
				"--to: '%s' should be csv, jsonl, fiu or libcachesim", name);
}

static int take_option(struct export *export, int option)
{
	switch (option) {
	case 't':
		return choose_form(export, optarg);
	case 'j':
		return choose_form(export, "jsonl");
	case 'o':
		export->path = strcmp(optarg, "-") != 0 ? optarg : NULL;
		return EXIT_SUCCESS;
	case 'a':
		export->all = true;
		return EXIT_SUCCESS;
	case 'b':
		export->by_content = !strcasecmp(optarg, "content");
		if (export->by_content || !strcasecmp(optarg, "address"))
			return EXIT_SUCCESS;
		return trace_input_fail(&export->input, EXIT_USAGE,
					"--by: '%s' should be address or content", optarg);
	default:
		if (!trace_input_option(&export->input, option, optarg))
			return EXIT_SUCCESS;
		if (option == TRACE_OPTION_FORMAT)
			trace_input_fail(&export->input, 0, "the form to write is given with --to");
		return EXIT_USAGE;
	}
}

static int check_options(struct export *export)
{
	bool on_terminal = !export->path && isatty(STDOUT_FILENO);
	const char *fault = NULL;

	if (export->by_content && export->form != FORM_LIBCACHESIM)
		fault = "--by is only for --to libcachesim";
	else if (export->all && export->form != FORM_CSV && export->form != FORM_JSONL)
		fault = "--all is only for csv and jsonl";
	else if (on_terminal && export->form == FORM_LIBCACHESIM)
		fault = "this form is binary; give -o FILE";
	export->input.no_progress = on_terminal;
	export->input.options.want_data = export->form == FORM_FIU;
	return fault ? trace_input_fail(&export->input, EXIT_USAGE, "%s", fault) : EXIT_SUCCESS;
}

static int refuse_overwriting(struct export *export, char *const *paths, int count)
{
	struct stat output, input;

	for (int i = 0; export->path && i < count; i++)
		if (!stat(export->path, &output) && !stat(paths[i], &input) &&
		    output.st_dev == input.st_dev && output.st_ino == input.st_ino)
			return trace_input_fail(&export->input, EXIT_USAGE,
						"%s is a trace to read, so it cannot be the output",
						export->path);
	return EXIT_SUCCESS;
}

int trace_export_main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "to", required_argument, NULL, 't' },
		{ "json", no_argument, NULL, 'j' },
		{ "output", required_argument, NULL, 'o' },
		{ "all", no_argument, NULL, 'a' },
		{ "by", required_argument, NULL, 'b' },
		{ "help", no_argument, NULL, 'h' },
		TRACE_INPUT_OPTIONS,
		{ 0 },
	};
	struct export export = { .input.command = "deja trace export" };
	int status = EXIT_SUCCESS;

	for (int option;
	     !status && (option = getopt_long(argc, argv, "ho:", options, NULL)) != -1;) {
		if (option == 'h') {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		}
		status = take_option(&export, option);
	}
	follow_extension(&export);
	if (!status)
		status = check_options(&export);
	if (!status)
		status = refuse_overwriting(&export, argv + optind, argc - optind);
	if (!status)
		status = trace_input_open(&export.input, argv + optind, argc - optind);
	if (!status)
		status = open_output(&export);
	if (!status)
		status = close_output(&export, export_all(&export));
	if (export.spool)
		fclose(export.spool);
	trace_input_close(&export.input);
	return status;
}
