/* Prometheus's text format, from the counter tables. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* An http_reply's `more`, with the daemon as its context. */
bool metrics_write_part(void *context, uint64_t *position, FILE *out);
