/*
 * A read-only HTTP server on the loop: one address, and a table of routes for GET and HEAD.
 *
 * http_create(); http_start(). To end: http_stop(); turn the loop while http_busy();
 * http_destroy().
 */
#pragma once

#include <stdio.h>
#include <sys/socket.h>

#include "target/loop.h"

enum {
	HTTP_MAX_CONNECTIONS = 512,	   /* one more displaces the one that has waited longest */
	HTTP_MAX_REQUEST_BYTES = 16 << 10, /* its line and headers, and room to parse them */
	HTTP_DEADLINE_MS = 10000,	   /* to send a request and take the reply */
};

enum http_status { HTTP_OK = 200, HTTP_NOT_FOUND = 404 };

struct http;

struct http_request {
	const char *rest; /* what follows the route's prefix, decoded, without the query */
	struct sockaddr_storage local, peer;
};

/* It starts as HTTP_OK, and plain text. */
struct http_reply {
	enum http_status status;
	const char *content_type;
	FILE *body;
	/*
	 * For a long body, in its place: writes a part each turn, and says whether more follow.
	 * `position` is its own, and starts at 0.
	 */
	bool (*more)(void *context, uint64_t *position, FILE *body);
};

struct http_route {
	const char *path;
	bool prefix; /* whether longer paths match too */
	void (*get)(void *context, const struct http_request *request, struct http_reply *reply);
};

/*
 * Claims an address; connections are refused until http_start(). Port 0 is replaced with the one
 * chosen. `routes` ends with a pathless one. 0 or a negative errno; nothing is logged.
 */
int http_create(struct http **created, struct loop *loop, struct sockaddr_storage *address,
		const struct http_route *routes, void *context);
/* 0 or a negative errno. */
int http_start(struct http *http);
/* Hangs up on its clients; http_destroy() then needs no loop. These three take NULL. */
void http_stop(struct http *http);
bool http_busy(const struct http *http);
void http_destroy(struct http *http);
