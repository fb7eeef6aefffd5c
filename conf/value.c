#include "conf/value.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char units[] = "KMGTPE";

static bool take_digits(const char **text, uint64_t *number)
{
	const char *start = *text;

	for (*number = 0; isdigit((unsigned char)**text); ++*text)
		if (__builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, **text - '0', number))
			return false;
	return *text != start;
}

bool conf_parse_number(const char *text, uint64_t *number)
{
	return take_digits(&text, number) && !*text;
}

/* The power of two that a suffix stands for, or -1. */
static int unit_shift(const char *text)
{
	const char *unit;

	text += strspn(text, " \t");
	if (!*text || !strcasecmp(text, "B") || !strcasecmp(text, "bytes"))
		return 0;
	unit = strchr(units, toupper((unsigned char)*text++));
	if (!unit || (*text && strcasecmp(text, "B") != 0 && strcasecmp(text, "iB") != 0))
		return -1;
	return 10 * (int)(unit - units + 1);
}

bool conf_parse_size(const char *text, uint64_t *bytes)
{
	uint64_t whole, fraction = 0, scale = 1;
	unsigned __int128 total;
	int shift;

	if (!take_digits(&text, &whole))
		return false;
	if (*text == '.') {
		const char *digits = ++text;

		if (!take_digits(&text, &fraction))
			return false;
		for (; digits < text; digits++)
			if (__builtin_mul_overflow(scale, 10, &scale))
				return false;
	}
	shift = unit_shift(text);
	if (shift < 0 || (!shift && scale > 1))
		return false;
	total = ((unsigned __int128)whole << shift) +
		((unsigned __int128)fraction << shift) / scale;
	*bytes = (uint64_t)total;
	return total <= UINT64_MAX;
}

const char *conf_format_size(uint64_t bytes, char text[CONF_SIZE_TEXT_BYTES])
{
	int power = bytes < 1024 ? 0 : (63 - __builtin_clzll(bytes)) / 10;
	uint64_t unit_bytes = UINT64_C(1) << (10 * power);

	if (!power)
		snprintf(text, CONF_SIZE_TEXT_BYTES, "%u B", (unsigned)bytes);
	else
		snprintf(text, CONF_SIZE_TEXT_BYTES, "%.*f %ciB", bytes % unit_bytes != 0,
			 (double)bytes / (double)unit_bytes, units[power - 1]);
	return text;
}
