#include "tools/trace/input.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "conf/text.h"
#include "tools/commands.h"

#define FORMAT_WORD(constant, name) " " name

int trace_input_fail(struct trace_input *input, int status, const char *format, ...)
{
	char message[2048], escaped[sizeof(message)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	text_escape(escaped, sizeof(escaped), message);
	progress_end(&input->progress);
	fprintf(stderr, "%s: %s\n", input->command, escaped);
	return status;
}

static void report(void *context, const char *message)
{
	struct trace_input *input = context;

	progress_end(&input->progress);
	fprintf(stderr, "%s: %s\n", input->command, message);
}

int trace_input_option(struct trace_input *input, int option, const char *argument)
{
	if (option == TRACE_OPTION_SKIP_BAD) {
		input->options.skip_bad = true;
		return EXIT_SUCCESS;
	}
	if (option != TRACE_OPTION_FORMAT)
		return trace_input_fail(input, EXIT_USAGE, "see `%s --help`", input->command);
	for (enum trace_format format = TRACE_FORMAT_DEJA; format < TRACE_FORMAT_COUNT; format++) {
		if (!strcasecmp(argument, trace_format_name(format))) {
			input->options.format = format;
			return EXIT_SUCCESS;
		}
	}
	return trace_input_fail(input, EXIT_USAGE,
				"--format names the input's format, and '%s' is not one of:%s",
				argument, TRACE_FORMATS(FORMAT_WORD));
}

int trace_input_open(struct trace_input *input, char *const *paths, int count)
{
	if (count < 1)
		return trace_input_fail(input, EXIT_USAGE,
					"name a trace: a file, a folder, or - for standard input");
	input->options.report = report;
	input->options.context = input;
	input->reader = trace_open(paths, (size_t)count, &input->options);
	if (!input->reader)
		return EXIT_FAILURE;
	if (!input->no_progress)
		progress_begin(&input->progress, "Reading",
			       trace_totals(input->reader)->input_bytes);
	return EXIT_SUCCESS;
}

const struct trace_record *trace_input_next(struct trace_input *input)
{
	const struct trace_record *record;
	int result = trace_next(input->reader, &record);

	if (progress_due(&input->progress)) {
		const struct trace_totals *totals = trace_totals(input->reader);

		progress_draw(&input->progress, totals->read_bytes, "%" PRIu64 " records",
			      totals->records);
	}
	input->failed |= result < 0;
	return result > 0 ? record : NULL;
}

int trace_input_finish(struct trace_input *input)
{
	const struct trace_totals *totals = trace_totals(input->reader);

	progress_end(&input->progress);
	if (input->failed)
		return EXIT_FAILURE;
	if (totals->skipped_lines)
		trace_input_fail(input, 0, "skipped %" PRIu64 " bad %s%s", totals->skipped_lines,
				 totals->formats == 1 << TRACE_FORMAT_DEJA ? "chunk" : "line",
				 totals->skipped_lines == 1 ? "" : "s");
	if (totals->lost_records)
		trace_input_fail(input, 0, "%" PRIu64 " records were lost while this was recorded",
				 totals->lost_records);
	return EXIT_SUCCESS;
}

void trace_input_close(struct trace_input *input)
{
	progress_end(&input->progress);
	trace_close(input->reader);
	input->reader = NULL;
}
