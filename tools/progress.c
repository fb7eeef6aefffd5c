#include "tools/progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "conf/text.h"

enum { QUIET_MS = 300, REDRAW_MS = 200, BAR_COLUMNS = 20, LINE_BYTES = 256, USUAL_COLUMNS = 80 };

#define WIPE_LINE "\r\033[K"

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void progress_begin(struct progress *progress, const char *label, uint64_t total)
{
	const char *terminal = getenv("TERM");
	uint64_t start_ms = now_ms();

	*progress = (struct progress){
		.label = label,
		.total = total,
		.start_ms = start_ms,
		.next_ms = start_ms + QUIET_MS,
		.enabled = isatty(STDERR_FILENO) && !(terminal && !strcmp(terminal, "dumb")),
	};
}

bool progress_due(const struct progress *progress)
{
	return progress->enabled && now_ms() >= progress->next_ms;
}

static void format_bar(const struct progress *progress, uint64_t done, char *out, size_t out_bytes)
{
	double share = done < progress->total ? (double)done / (double)progress->total : 1;
	double spent_s = (double)(now_ms() - progress->start_ms) / 1000;
	unsigned long left_s = done ? (unsigned long)(spent_s / share - spent_s + 0.5) : 0;
	char bar[BAR_COLUMNS + 1] = "";

	memset(bar, '-', BAR_COLUMNS);
	memset(bar, '#', (size_t)(share * BAR_COLUMNS));
	snprintf(out, out_bytes, " [%s] %3d%% %lu:%02lu left", bar, (int)(share * 100), left_s / 60,
		 left_s % 60);
}

/* A line that wraps could not be wiped. */
static size_t usable_columns(void)
{
	struct winsize size;

	if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) || !size.ws_col)
		return USUAL_COLUMNS - 1;
	return size.ws_col < LINE_BYTES ? size.ws_col - 1u : LINE_BYTES - 1;
}

void progress_draw(struct progress *progress, uint64_t done, const char *format, ...)
{
	char bar[LINE_BYTES / 2] = "", detail[LINE_BYTES], line[2 * LINE_BYTES], shown[LINE_BYTES];
	va_list arguments;

	if (!progress->enabled)
		return;
	va_start(arguments, format);
	vsnprintf(detail, sizeof(detail), format, arguments);
	va_end(arguments);
	if (progress->total)
		format_bar(progress, done, bar, sizeof(bar));
	snprintf(line, sizeof(line), "%.100s%s  %s", progress->label, bar, detail);
	text_escape(shown, usable_columns() + 1, line);
	fprintf(stderr, WIPE_LINE "%s", shown);
	progress->drawn = true;
	progress->next_ms = now_ms() + REDRAW_MS;
}

void progress_end(struct progress *progress)
{
	if (progress->drawn)
		fputs(WIPE_LINE, stderr);
	progress->drawn = false;
}
