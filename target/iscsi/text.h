/* The key=value text of Login and Text PDUs (RFC 7143, section 6.1). The caller owns all memory. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TEXT_MAX_KEY_BYTES = 63 };

/* Pairs, each ended by a NUL. */
struct text {
	char *data;
	size_t bytes;
	size_t capacity_bytes;
	bool overflowed; /* something did not fit, and was left out whole */
};

struct text_pair {
	char key[TEXT_MAX_KEY_BYTES + 1];
	const char *value; /* points into the text */
};

void text_append(struct text *text, const void *data, size_t bytes);
void text_add(struct text *text, const char *key, const char *value);
void text_add_number(struct text *text, const char *key, uint32_t number);
void text_add_binary(struct text *text, const char *key, const uint8_t *data, size_t bytes);

/* Reads the pair at *at_bytes and moves past it. Returns 1, 0 at the end, or -EINVAL. */
int text_next(const struct text *text, size_t *at_bytes, struct text_pair *pair);
/* The key's first value, or NULL. */
const char *text_find(const struct text *text, const char *key);

/* Decimal, or hex after 0x. */
bool text_parse_number(const char *value, uint32_t *number);
/* Hex after 0x, or base64 after 0b. Returns the length, or 0 if it is malformed or too long. */
size_t text_parse_binary(const char *value, uint8_t *data, size_t capacity_bytes);
/* Copies the next item of a comma-separated list, cut to fit. False at the end. */
bool text_next_item(const char **list, char *item, size_t capacity_bytes);
