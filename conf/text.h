/* Text as people save it, turned into one plain form; and text made safe to print. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TEXT_ESCAPED_BYTES(bytes) (4 * (bytes) + 1)
#define TEXT_WORD_BYTES(bytes) (4 * (bytes) + 3)

struct text_error {
	unsigned line; /* 0 if the whole file is at fault */
	char cause[120];
};

/*
 * Takes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with LF, CRLF or CR. Returns
 * UTF-8 with LF and no mark, for the caller to free. A legacy code page cannot be told from
 * another, so its bytes pass unchanged: check the parts that matter with text_is_utf8().
 * Returns NULL and fills in `error` if the bytes are not text.
 */
char *text_decode(const void *bytes, size_t length_bytes, struct text_error *error);
/* Reads a file or a pipe of at most `limit_bytes`, and decodes it. */
char *text_load(const char *path, size_t limit_bytes, struct text_error *error);

/* The iconv name of the UTF-16 or UTF-32 that the bytes start as; NULL for single bytes. */
const char *text_wide_encoding(const uint8_t *bytes, size_t length_bytes);

bool text_is_utf8(const char *text);
/* Drops white space, no-break and zero-width spaces included, from both ends, in place. */
char *text_trim(char *text);
/* Copies as much as fits, with control characters and bytes that are not UTF-8 as \xNN. */
void text_escape(char *out, size_t out_bytes, const char *text);
/* For lines that get pasted into shells: `text`, or a quoted copy in `word`, of TEXT_WORD_BYTES. */
const char *text_shell_word(const char *text, char *word);
