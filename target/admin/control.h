/*
 * The control socket. A client sends one line of JSON, {"command": NAME, ...}, and gets one line
 * back, {"result": ...} or {"error": TEXT}. Then the connection closes. One open file may come
 * with the request's first bytes.
 */
#pragma once

#include <jansson.h>

#include "target/loop.h"

enum {
	CONTROL_MAX_REQUEST_BYTES = 16 << 10,
	CONTROL_MAX_CLIENTS = 64,
	CONTROL_DEADLINE_MS = 10000, /* to send the request, and again to take the reply */
};

struct control;
struct control_call;

struct control_command {
	const char *name;
	/* Answers once, now or on a later turn. `request` is gone when this returns. */
	void (*run)(void *context, struct control_call *call, const json_t *request);
};

/* Whether a socket could be made at `path`: 0, -ENOTSOCK if another file is there, or -errno. */
int control_check(const char *path);
/*
 * Listens, with mode 0600. It replaces a dead socket; -EADDRINUSE if a live one is there.
 * `commands` ends with a nameless one.
 */
int control_create(struct control **created, struct loop *loop, const char *path,
		   const struct control_command *commands, void *context);
/* Removes the socket and drops its clients. Turn the loop while control_busy(). */
void control_stop(struct control *control);
bool control_busy(const struct control *control);
void control_destroy(struct control *control);

/* The file that came with the request, for the caller to close; or -1. */
int control_take_file(struct control_call *call);
/* Takes the reference. NULL stands for a lack of memory. */
void control_reply(struct control_call *call, json_t *result);
void control_fail(struct control_call *call, const char *cause);
