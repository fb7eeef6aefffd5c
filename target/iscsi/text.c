#include "target/iscsi/text.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char hex_digits[] = "0123456789abcdef";

static char *extend(struct text *text, size_t bytes)
{
	if (bytes > text->capacity_bytes - text->bytes) {
		text->overflowed = true;
		return NULL;
	}
	text->bytes += bytes;
	return text->data + text->bytes - bytes;
}

void text_append(struct text *text, const void *data, size_t bytes)
{
	char *room = bytes ? extend(text, bytes) : NULL;

	if (room)
		memcpy(room, data, bytes);
}

/* Adds the key, and returns where its value goes. */
static char *add_key(struct text *text, const char *key, size_t value_bytes)
{
	char *room = extend(text, strlen(key) + value_bytes + sizeof("="));

	return room ? stpcpy(stpcpy(room, key), "=") : NULL;
}

void text_add(struct text *text, const char *key, const char *value)
{
	size_t bytes = strlen(value);
	char *room = add_key(text, key, bytes);

	if (room)
		memcpy(room, value, bytes + 1);
}

void text_add_number(struct text *text, const char *key, uint32_t number)
{
	char value[sizeof("4294967295")];

	snprintf(value, sizeof(value), "%u", number);
	text_add(text, key, value);
}

void text_add_binary(struct text *text, const char *key, const uint8_t *data, size_t bytes)
{
	char *room = add_key(text, key, strlen("0x") + 2 * bytes);

	if (!room)
		return;
	room = stpcpy(room, "0x");
	for (size_t i = 0; i < bytes; i++) {
		*room++ = hex_digits[data[i] >> 4];
		*room++ = hex_digits[data[i] & 0xf];
	}
	*room = '\0';
}

int text_next(const struct text *text, size_t *at_bytes, struct text_pair *pair)
{
	/* Some initiators count their padding as text. */
	while (*at_bytes < text->bytes && !text->data[*at_bytes])
		++*at_bytes;
	if (*at_bytes == text->bytes)
		return 0;

	const char *start = text->data + *at_bytes;
	const char *end = memchr(start, '\0', text->bytes - *at_bytes);
	const char *equals = end ? strchr(start, '=') : NULL;

	if (!equals || equals == start || equals - start > TEXT_MAX_KEY_BYTES)
		return -EINVAL;
	*(char *)mempcpy(pair->key, start, (size_t)(equals - start)) = '\0';
	pair->value = equals + 1;
	*at_bytes += (size_t)(end - start) + 1;
	return 1;
}

const char *text_find(const struct text *text, const char *key)
{
	struct text_pair pair;

	for (size_t at_bytes = 0; text_next(text, &at_bytes, &pair) > 0;)
		if (!strcmp(pair.key, key))
			return pair.value;
	return NULL;
}

/* 16 for what is no digit. */
static unsigned digit_value(char digit)
{
	return (unsigned)(strchrnul(hex_digits, tolower((unsigned char)digit)) - hex_digits);
}

bool text_parse_number(const char *value, uint32_t *number)
{
	bool hex = !strncasecmp(value, "0x", 2);
	const char *digits = hex ? value + 2 : value;
	unsigned base = hex ? 16 : 10;
	uint64_t sum = 0;

	for (const char *digit = digits; *digit; digit++) {
		sum = sum * base + digit_value(*digit);
		if (digit_value(*digit) >= base || sum > UINT32_MAX)
			return false;
	}
	*number = (uint32_t)sum;
	return *digits;
}

static size_t parse_hex(const char *digits, uint8_t *data, size_t capacity_bytes)
{
	size_t count = strlen(digits);
	size_t bytes = (count + 1) / 2;

	if (bytes > capacity_bytes)
		return 0;
	memset(data, 0, bytes);
	/* An odd count stands for one more leading zero. */
	for (size_t nibble = count % 2; *digits; digits++, nibble++) {
		if (digit_value(*digits) > 0xf)
			return 0;
		data[nibble / 2] |= (uint8_t)(digit_value(*digits) << (nibble % 2 ? 0 : 4));
	}
	return bytes;
}

/* Group by group, because libcrypto writes whole groups and wants the padding. */
static size_t parse_base64(const char *digits, uint8_t *data, size_t capacity_bytes)
{
	size_t count = strspn(digits, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
				      "0123456789+/");
	size_t pad_count = strspn(digits + count, "=");
	size_t bytes = count * 3 / 4;

	if (digits[count + pad_count] || pad_count > 2 || count % 4 == 1 || bytes > capacity_bytes)
		return 0;
	for (size_t at = 0; at < count; at += 4) {
		unsigned char group[] = "AAAA", decoded[3];
		size_t group_count = count - at < 4 ? count - at : 4;

		memcpy(group, digits + at, group_count);
		EVP_DecodeBlock(decoded, group, 4);
		memcpy(data + at / 4 * 3, decoded, group_count - 1);
	}
	return bytes;
}

size_t text_parse_binary(const char *value, uint8_t *data, size_t capacity_bytes)
{
	if (!strncasecmp(value, "0x", 2))
		return parse_hex(value + 2, data, capacity_bytes);
	if (!strncasecmp(value, "0b", 2))
		return parse_base64(value + 2, data, capacity_bytes);
	return 0;
}

bool text_next_item(const char **list, char *item, size_t capacity_bytes)
{
	size_t bytes = strcspn(*list, ",");

	if (!**list)
		return false;
	snprintf(item, capacity_bytes, "%.*s", (int)bytes, *list);
	*list += bytes + ((*list)[bytes] == ',');
	return true;
}
