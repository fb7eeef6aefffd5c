#include "conf/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cache/list.h"

#define UTF8_MARK "\xef\xbb\xbf"

/* How many bytes the character at `text` has; 0 if it is not UTF-8. */
static size_t character_bytes(const char *text, uint32_t *code)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const uint8_t *at = (const uint8_t *)text;
	size_t bytes = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;

	*code = at[0];
	if (at[0] < 0x80)
		return 1;
	if (at[0] < 0xc0 || at[0] > 0xf4)
		return 0;
	*code &= 0x7fU >> bytes;
	for (size_t i = 1; i < bytes; i++) {
		if ((at[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (at[i] & 0x3f);
	}
	if (*code < least[bytes] || *code > 0x10ffff || (*code >= 0xd800 && *code < 0xe000))
		return 0;
	return bytes;
}

bool text_is_utf8(const char *text)
{
	uint32_t code;

	for (size_t bytes; *text; text += bytes) {
		bytes = character_bytes(text, &code);
		if (!bytes)
			return false;
	}
	return true;
}

static bool is_space(uint32_t code)
{
	return code == ' ' || (code >= '\t' && code <= '\r') || code == 0xa0 ||
	       (code >= 0x2000 && code <= 0x200b) || code == 0x202f || code == 0x3000 ||
	       code == 0xfeff;
}

char *text_trim(char *text)
{
	char *start = NULL, *end = text;
	uint32_t code;

	for (char *at = text; *at;) {
		size_t bytes = character_bytes(at, &code);
		bool kept = !bytes || !is_space(code);

		if (kept && !start)
			start = at;
		at += MAX(bytes, 1);
		if (kept)
			end = at;
	}
	*end = '\0';
	return start ? start : end;
}

void text_escape(char *out, size_t out_bytes, const char *text)
{
	const char *last = out + out_bytes - 1;
	uint32_t code;

	while (*text && last - out >= 4) {
		size_t bytes = character_bytes(text, &code);

		if (!bytes || code < ' ' || (code >= 0x7f && code < 0xa0)) {
			out += sprintf(out, "\\x%02x", (uint8_t)*text++);
		} else {
			out = mempcpy(out, text, bytes);
			text += bytes;
		}
	}
	*out = '\0';
}

static char *refuse(struct text_error *error, unsigned line, const char *cause)
{
	error->line = line;
	snprintf(error->cause, sizeof(error->cause), "%s", cause);
	return NULL;
}

/* With no mark, the zeros around a first ASCII character tell. */
const char *text_wide_encoding(const uint8_t *bytes, size_t length_bytes)
{
	if (length_bytes >= 4 && !memcmp(bytes, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (length_bytes >= 4 && !memcmp(bytes, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if (length_bytes < 2)
		return NULL;
	if (!memcmp(bytes, "\xff\xfe", 2) || (bytes[0] && !bytes[1]))
		return "UTF-16LE";
	if (!memcmp(bytes, "\xfe\xff", 2) || (!bytes[0] && bytes[1]))
		return "UTF-16BE";
	return NULL;
}

/* Returns the length of the result, or -1. */
static ssize_t convert(const char *encoding, const void *bytes, size_t length_bytes, char *out,
		       size_t out_bytes)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *from = (char *)bytes, *to = out;
	size_t result;

	if (converter == (iconv_t)-1)
		return -1;
	result = iconv(converter, &from, &length_bytes, &to, &out_bytes);
	iconv_close(converter);
	return result == (size_t)-1 ? -1 : to - out;
}

/* Returns the number of the first line with a NUL byte, or 0. */
static unsigned normalise(char *text, size_t length_bytes)
{
	const char *from = text, *end = text + length_bytes;
	unsigned line = 1;

	text[length_bytes] = '\0';
	while (!strncmp(from, UTF8_MARK, strlen(UTF8_MARK)))
		from += strlen(UTF8_MARK);
	/* DOS tools end a file with Ctrl-Z. */
	if (end > from && end[-1] == '\x1a')
		end--;
	for (; from < end; from++) {
		if (!*from)
			return line;
		if (from[0] == '\r' && from[1] == '\n')
			continue;
		*text = (char)(*from == '\r' ? '\n' : *from);
		line += *text++ == '\n';
	}
	*text = '\0';
	return 0;
}

/* .xlsx and .ods files are zip archives; .xls files are compound files. */
static bool is_office_file(const void *bytes, size_t length_bytes)
{
	return length_bytes >= 4 &&
	       (!memcmp(bytes, "PK\3\4", 4) || !memcmp(bytes, "\xd0\xcf\x11\xe0", 4));
}

char *text_decode(const void *bytes, size_t length_bytes, struct text_error *error)
{
	const char *encoding = text_wide_encoding(bytes, length_bytes);
	size_t room_bytes = 2 * length_bytes;
	char *text = calloc(1, room_bytes + 1);
	ssize_t text_bytes = (ssize_t)length_bytes;
	unsigned bad_line;

	if (!text)
		return refuse(error, 0, strerror(ENOMEM));
	if (encoding)
		text_bytes = convert(encoding, bytes, length_bytes, text, room_bytes);
	else
		memcpy(text, bytes, length_bytes);
	bad_line = text_bytes < 0 ? 0 : normalise(text, (size_t)text_bytes);
	if (text_bytes >= 0 && !bad_line)
		return text;
	free(text);
	if (is_office_file(bytes, length_bytes))
		return refuse(
			error, 0,
			"is a spreadsheet, a document or an archive, not text; save a list as CSV");
	if (bad_line)
		return refuse(error, bad_line, "holds a NUL byte, so it is not a text file");
	return refuse(error, 0, "is neither UTF-8 nor valid UTF-16; save it as UTF-8 text");
}

static char *load_stream(FILE *stream, size_t limit_bytes, struct text_error *error)
{
	char *bytes = malloc(limit_bytes + 1), *text = NULL;
	size_t length_bytes;

	if (!bytes)
		return refuse(error, 0, strerror(ENOMEM));
	length_bytes = fread(bytes, 1, limit_bytes + 1, stream);
	error->line = 0;
	if (ferror(stream))
		refuse(error, 0, strerror(errno));
	else if (length_bytes > limit_bytes)
		snprintf(error->cause, sizeof(error->cause), "is larger than the limit of %zu KiB",
			 limit_bytes >> 10);
	else
		text = text_decode(bytes, length_bytes, error);
	free(bytes);
	return text;
}

char *text_load(const char *path, size_t limit_bytes, struct text_error *error)
{
	FILE *stream = fopen(path, "re");
	char *text;

	if (!stream)
		return refuse(error, 0, strerror(errno));
	text = load_stream(stream, limit_bytes, error);
	fclose(stream);
	return text;
}

#define SHELL_PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-:"

const char *text_shell_word(const char *text, char *word)
{
	char *at = word;

	if (!text[strspn(text, SHELL_PLAIN)])
		return text;
	*at++ = '\'';
	for (; *text; text++)
		at = *text == '\'' ? stpcpy(at, "'\\''") : mempcpy(at, text, 1);
	stpcpy(at, "'");
	return word;
}
