/* Leads a reload through its steps, and tells the outcome. */
#include "target/reload/reload.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "conf/text.h"
#include "target/daemon.h"

enum { POLL_MS = 5, NS_PER_MS = 1000000 };

/* What cannot be undone comes late: LUNs grow after the lab's checks, and memory is last. */
static const struct reload_part *const parts[] = { &reload_targets, &reload_lab, &reload_luns,
						   &reload_memory };

struct reload {
	struct daemon *daemon;
	struct conf *running, *conf;
	void *own[ARRAY_SIZE(parts)];
	enum reload_step step;
	struct loop_job job;
	struct loop_timer timer;
	uint64_t deadline_ns;
	bool applied, abandoned;

	FILE *report;
	char *text;
	size_t text_bytes;
	struct control_call *calls[CONTROL_MAX_CLIENTS];
	size_t call_count;
};

void reload_say(const struct reload_context *reload, const char *format, ...)
{
	char line[LOG_LINE_BYTES], escaped[TEXT_ESCAPED_BYTES(LOG_LINE_BYTES)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	text_escape(escaped, sizeof(escaped), line);
	fprintf(reload->conf->errors, "%s\n", escaped);
}

void reload_out_of_memory(const struct reload_context *reload)
{
	conf_error(reload->conf, (struct conf_place){ 0 }, "out of memory");
}

static struct reload_context context_of(const struct reload *reload, size_t part)
{
	return (struct reload_context){ reload->daemon, reload->running, reload->conf,
					reload->own[part] };
}

static bool has_failed(const struct reload *reload)
{
	return reload->conf->error_count;
}

static void take_step(struct reload *reload, enum reload_step step)
{
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		struct reload_context context = context_of(reload, i);

		if (parts[i]->steps[step] && (step >= RELOAD_APPLY || !has_failed(reload)))
			parts[i]->steps[step](&context);
	}
}

static void destroy(struct reload *reload)
{
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		free(reload->own[i]);
	if (reload->report)
		fclose(reload->report);
	free(reload->text);
	free(reload);
}

static void tell(struct reload *reload)
{
	json_t *lines = json_array();
	char *rest;

	fputs(reload->applied ? "reloaded" : "reload refused; nothing has changed", reload->report);
	fflush(reload->report);
	rest = reload->text;
	for (const char *line; (line = strsep(&rest, "\n"));) {
		log_limited(&(struct log_limit){ 0 }, "%s", line);
		json_array_append_new(lines, json_string(line));
	}
	for (size_t i = 0; i < reload->call_count; i++)
		control_reply(reload->calls[i],
			      json_pack("{sb sO}", "applied", reload->applied, "messages", lines));
	json_decref(lines);
}

static void start_next(struct daemon *daemon);

static void finish(struct reload *reload)
{
	struct daemon *daemon = reload->daemon;

	tell(reload);
	reload->conf->errors = stderr;
	conf_destroy(reload->applied ? reload->running : reload->conf);
	destroy(reload);
	daemon->reload = NULL;
	start_next(daemon);
}

static void offload(struct reload *reload, enum reload_step step)
{
	reload->step = step;
	loop_offload(reload->daemon->loop, &reload->job);
}

static void give_up(struct reload *reload)
{
	take_step(reload, RELOAD_UNDO);
	offload(reload, RELOAD_CLEAN);
}

static void poll_parts(struct loop_timer *timer)
{
	struct reload *reload = container_of(timer, struct reload, timer);
	bool overdue = loop_now_ns(reload->daemon->loop) >= reload->deadline_ns, waits = false;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		struct reload_context context = context_of(reload, i);

		waits |= parts[i]->waits && parts[i]->waits(&context, reload->step, overdue);
	}
	if (waits && !overdue) {
		loop_timer_start(reload->daemon->loop, timer, POLL_MS);
	} else if (reload->applied) {
		take_step(reload, RELOAD_END);
		finish(reload);
	} else if (has_failed(reload)) {
		give_up(reload);
	} else {
		offload(reload, RELOAD_COMMIT);
	}
}

static void take_step_and_wait(struct reload *reload, enum reload_step step)
{
	take_step(reload, step);
	if (has_failed(reload) && !reload->applied) {
		give_up(reload);
		return;
	}
	reload->step = step;
	reload->deadline_ns =
		loop_now_ns(reload->daemon->loop) + (uint64_t)RELOAD_PATIENCE_MS * NS_PER_MS;
	poll_parts(&reload->timer);
}

static void work(struct loop_job *job)
{
	struct reload *reload = container_of(job, struct reload, job);
	const struct daemon_settings *settings = &reload->daemon->settings;

	if (reload->step == RELOAD_INSPECT && settings->read(settings->context, reload->conf))
		conf_succeed(reload->conf, reload->running);
	take_step(reload, reload->step);
}

static void worked(struct loop_job *job)
{
	struct reload *reload = container_of(job, struct reload, job);

	if (reload->abandoned)
		return;
	if (reload->step == RELOAD_INSPECT) {
		take_step_and_wait(reload, RELOAD_RESERVE);
	} else if (reload->step == RELOAD_CLEAN) {
		take_step(reload, RELOAD_END);
		finish(reload);
	} else {
		take_step(reload, RELOAD_ENTER);
		if (has_failed(reload)) {
			give_up(reload);
			return;
		}
		reload->applied = true;
		reload->daemon->conf = reload->conf;
		take_step_and_wait(reload, RELOAD_APPLY);
	}
}

static void start_next(struct daemon *daemon)
{
	struct reload *reload = daemon->next_reload;

	if (!reload || daemon->reload)
		return;
	daemon->next_reload = NULL;
	daemon->reload = reload;
	reload->running = daemon->conf;
	reload->conf = conf_create(reload->report);
	take_step(reload, RELOAD_SURVEY);
	offload(reload, RELOAD_INSPECT);
}

static struct reload *create(struct daemon *daemon)
{
	struct reload *reload = calloc(1, sizeof(*reload));
	bool complete;

	if (!reload)
		return NULL;
	reload->daemon = daemon;
	reload->job = (struct loop_job){ .work = work, .done = worked };
	reload->timer.fire = poll_parts;
	list_init(&reload->timer.link);
	reload->report = open_memstream(&reload->text, &reload->text_bytes);
	complete = reload->report;
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		reload->own[i] = calloc(1, MAX(parts[i]->own_bytes, 1));
		complete &= reload->own[i] != NULL;
	}
	if (complete)
		return reload;
	destroy(reload);
	return NULL;
}

/* One that is running may have read the file before the change that its asker means. */
void reload_request(struct daemon *daemon, struct control_call *call)
{
	struct reload *next = daemon->stopping ? NULL : daemon->next_reload ?: create(daemon);
	const char *cause = daemon->stopping ? "dejad is stopping" : "out of memory";

	if (!next) {
		log_limited(&daemon->log_limit, "reload refused: %s", cause);
		if (call)
			control_fail(call, cause);
		return;
	}
	if (call)
		next->calls[next->call_count++] = call;
	daemon->next_reload = next;
	start_next(daemon);
}

void reload_abandon(struct reload *reload)
{
	reload->abandoned = true;
	loop_timer_stop(&reload->timer);
}
