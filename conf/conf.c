/* A conf's memory, and its way of reporting. */
#include <errno.h>
#include <search.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "conf/keys.h"
#include "conf/text.h"

enum { MESSAGE_BYTES = 2048 };

struct conf_allocation {
	struct conf_allocation *next;
	size_t bytes;
	max_align_t data[];
};

struct claim {
	const char *what;
	const void *owner;
};

static void *needed(void *memory)
{
	if (!memory) {
		fputs("out of memory for the settings\n", stderr);
		abort();
	}
	return memory;
}

void *conf_allocate(struct conf *conf, size_t bytes)
{
	struct conf_allocation *allocation = needed(calloc(1, sizeof(*allocation) + bytes));

	allocation->next = conf->allocations;
	allocation->bytes = bytes;
	conf->allocations = allocation;
	return allocation->data;
}

char *conf_printf(struct conf *conf, const char *format, ...)
{
	va_list arguments;
	char *draft, *text;
	int length;

	va_start(arguments, format);
	length = vasprintf(&draft, format, arguments);
	va_end(arguments);
	needed(length < 0 ? NULL : draft);
	text = memcpy(conf_allocate(conf, (size_t)length + 1), draft, (size_t)length);
	explicit_bzero(draft, (size_t)length);
	free(draft);
	return text;
}

void conf_append(struct conf *conf, struct conf_list *list, void *item)
{
	/* The array is full whenever the count is a power of two. */
	if (powerof2(list->count)) {
		void **items = conf_allocate(conf, MAX(2 * list->count, 1) * sizeof(*items));

		if (list->count)
			memcpy(items, list->items, list->count * sizeof(*items));
		list->items = items;
	}
	list->items[list->count++] = item;
}

static int compare_claims(const void *a, const void *b)
{
	return strcasecmp(((const struct claim *)a)->what, ((const struct claim *)b)->what);
}

const void *conf_claim(struct conf *conf, const void *owner, const char *format, ...)
{
	char what[MESSAGE_BYTES];
	struct claim wanted = { what, owner }, **found, *claim;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(what, sizeof(what), format, arguments);
	va_end(arguments);
	found = tfind(&wanted, &conf->claims, compare_claims);
	if (found || !owner)
		return found ? (*found)->owner : NULL;
	claim = conf_allocate(conf, sizeof(*claim));
	*claim = (struct claim){ conf_printf(conf, "%s", what), owner };
	needed(tsearch(claim, &conf->claims, compare_claims));
	return NULL;
}

struct conf *conf_create(FILE *errors)
{
	struct conf *conf = needed(calloc(1, sizeof(*conf)));

	conf->errors = errors;
	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++)
		if (!kind->named_bytes)
			conf_init_section(conf, (void *)((char *)conf + kind->offset_bytes), kind);
	return conf;
}

static void keep(void *claim)
{
	(void)claim;
}

struct conf *conf_hold(struct conf *conf)
{
	conf->holds++;
	return conf;
}

void conf_destroy(struct conf *conf)
{
	if (!conf || conf->holds--)
		return;
	tdestroy(conf->claims, keep);
	while (conf->allocations) {
		struct conf_allocation *allocation = conf->allocations;

		conf->allocations = allocation->next;
		explicit_bzero(allocation->data, allocation->bytes);
		free(allocation);
	}
	free(conf);
}

__attribute__((format(printf, 4, 0))) static void report(struct conf *conf, struct conf_place place,
							 const char *label, const char *format,
							 va_list arguments)
{
	char message[MESSAGE_BYTES], escaped[TEXT_ESCAPED_BYTES(MESSAGE_BYTES)];

	text_escape(escaped, sizeof(escaped), place.source ?: program_invocation_short_name);
	fputs(escaped, conf->errors);
	if (place.line)
		fprintf(conf->errors, ":%u", place.line);
	vsnprintf(message, sizeof(message), format, arguments);
	text_escape(escaped, sizeof(escaped), message);
	fprintf(conf->errors, ": %s%s\n", label, escaped);
}

bool conf_error(struct conf *conf, struct conf_place place, const char *format, ...)
{
	va_list arguments;

	if (++conf->error_count > CONF_MAX_ERRORS)
		return false;
	va_start(arguments, format);
	report(conf, place, "", format, arguments);
	va_end(arguments);
	if (conf->error_count == CONF_MAX_ERRORS)
		fprintf(conf->errors, "stopping after %d faults\n", CONF_MAX_ERRORS);
	return false;
}

void conf_warn(struct conf *conf, struct conf_place place, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(conf, place, "warning: ", format, arguments);
	va_end(arguments);
}
