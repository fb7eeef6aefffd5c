/* The client's end of the daemon's control socket. */
#pragma once

#include <jansson.h>

/*
 * Sends `request`, whose reference it takes, to the daemon at `given`, or the default if that is
 * NULL. Returns the result, for the caller to release; or NULL, having said why on stderr.
 */
json_t *control_ask(const char *given, json_t *request);
