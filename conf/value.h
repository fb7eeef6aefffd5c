/* The spellings of values that flags and config files share. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { CONF_SIZE_TEXT_BYTES = 24 };

/* `4096`, `64M`, `64 MiB`, `1.5g`: always binary, rounded down to a byte. False if malformed. */
bool conf_parse_size(const char *text, uint64_t *bytes);
/* Decimal digits alone. */
bool conf_parse_number(const char *text, uint64_t *number);
/* For people: `512 B`, `1.5 GiB`. Returns `text`. */
const char *conf_format_size(uint64_t bytes, char text[CONF_SIZE_TEXT_BYTES]);
