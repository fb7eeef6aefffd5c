#include "conf/machine.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "conf/keys.h"

#define HEX_DIGITS "0123456789abcdefABCDEF"
#define NOT_A_MAC "it must be a MAC address of six bytes, such as 52:54:00:12:34:56"

enum { MAC_BYTES = 6, GROUP_ADDRESS_BIT = 1 };

/* Returns how many groups of digits there are, or 0 if they are not a MAC's. */
static size_t read_groups(const char *text, uint64_t groups[MAC_BYTES], size_t widths[MAC_BYTES])
{
	char separator = text[strspn(text, HEX_DIGITS)];

	if (!strchr(":-. ", separator))
		return 0;
	for (size_t count = 0; count < MAC_BYTES; count++) {
		widths[count] = strspn(text, HEX_DIGITS);
		if (!widths[count] || (text[widths[count]] && text[widths[count]] != separator))
			return 0;
		groups[count] = strtoull(text, NULL, 16);
		text += widths[count];
		if (!*text++)
			return count + 1;
	}
	return 0;
}

const char *mac_parse(const char *text, char mac[MAC_TEXT_BYTES])
{
	uint64_t groups[MAC_BYTES];
	size_t widths[MAC_BYTES], count = read_groups(text, groups, widths);
	uint8_t bytes[MAC_BYTES] = { 0 };

	if (!count || MAC_BYTES % count)
		return NOT_A_MAC;
	for (size_t i = 0, group_bytes = MAC_BYTES / count; i < MAC_BYTES; i++) {
		size_t group = i / group_bytes;

		/* BSD's tools drop the leading zero of a byte. */
		if (widths[group] != 2 * group_bytes && (group_bytes > 1 || widths[group] > 1))
			return NOT_A_MAC;
		bytes[i] = (uint8_t)(groups[group] >> 8 * (group_bytes - 1 - i % group_bytes));
	}
	if (bytes[0] & GROUP_ADDRESS_BIT || !memcmp(bytes, (uint8_t[MAC_BYTES]){ 0 }, MAC_BYTES))
		return "it must be the MAC address of one network card, not a multicast or empty one";
	snprintf(mac, MAC_TEXT_BYTES, "%02x:%02x:%02x:%02x:%02x:%02x", bytes[0], bytes[1], bytes[2],
		 bytes[3], bytes[4], bytes[5]);
	return NULL;
}

const char *host_parse(const char *text, char host[INET6_ADDRSTRLEN])
{
	int family = strchr(text, ':') ? AF_INET6 : AF_INET;
	struct in6_addr address;

	if (inet_pton(family, text, &address) != 1)
		return "it must be one IP address, such as 192.0.2.10";
	inet_ntop(family, &address, host, INET6_ADDRSTRLEN);
	return NULL;
}

const char *lab_name_problem(const char *name)
{
	if (!*name || strlen(name) > LAB_MAX_NAME_BYTES)
		return "a name has 1 to 63 bytes";
	return conf_name_problem(name);
}

const char *lab_label(const char *name, char label[LAB_LABEL_BYTES])
{
	char *at = label;

	for (size_t i = 0; name[i] && i < LAB_MAX_NAME_BYTES; i++) {
		uint8_t byte = (uint8_t)name[i];

		if (!isascii(byte))
			at += snprintf(at, sizeof("ff"), "%02x", byte);
		else
			*at++ = (char)(isalnum(byte) ? tolower(byte) : '-');
	}
	*at = '\0';
	return label;
}
