#include "target/log.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "conf/text.h"

static void emit(uint64_t suppressed, const char *format, va_list arguments)
	__attribute__((format(printf, 2, 0)));

static void emit(uint64_t suppressed, const char *format, va_list arguments)
{
	char message[LOG_LINE_BYTES];
	char escaped[TEXT_ESCAPED_BYTES(LOG_LINE_BYTES)];
	int saved_errno = errno;

	vsnprintf(message, sizeof(message), format, arguments);
	text_escape(escaped, sizeof(escaped), message);
	if (suppressed)
		fprintf(stderr, "%s (%" PRIu64 " similar lines left out)\n", escaped, suppressed);
	else
		fprintf(stderr, "%s\n", escaped);
	errno = saved_errno;
}

void log_line(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	emit(0, format, arguments);
	va_end(arguments);
}

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static bool would_block(void)
{
	return !poll(&(struct pollfd){ .fd = STDERR_FILENO, .events = POLLOUT }, 1, 0);
}

void log_limited(struct log_limit *limit, const char *format, ...)
{
	uint64_t now = now_ms();
	va_list arguments;

	if (now >= limit->window_end_ms) {
		limit->window_end_ms = now + LOG_WINDOW_MS;
		limit->lines = 0;
	}
	if (limit->lines == LOG_BURST_LINES || would_block()) {
		limit->suppressed++;
		return;
	}
	limit->lines++;
	va_start(arguments, format);
	emit(limit->suppressed, format, arguments);
	va_end(arguments);
	limit->suppressed = 0;
}
