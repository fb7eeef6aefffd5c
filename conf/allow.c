#include "conf/allow.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { TYPE_BYTES = 4, ADDRESS_BITS = 128, MAPPED_PREFIX_BITS = 96 };

static bool has_type(const char *name, const char *type)
{
	return !strncasecmp(name, type, TYPE_BYTES);
}

static bool is_hex(const char *text, size_t digits)
{
	return strspn(text, "0123456789abcdefABCDEF") == digits && !text[digits];
}

static const char *iqn_problem(const char *rest)
{
	for (const char *shape = "9999-99."; *shape; shape++, rest++)
		if (*shape == '9' ? !isdigit((unsigned char)*rest) : *rest != *shape)
			return "an iqn. name goes on with a year and month, as in iqn.2026-01.org.example:disk";
	if (!*rest)
		return "an iqn. name needs a domain after its date, as in iqn.2026-01.org.example:disk";
	/* The underscore is not in the standard, but host names bring it into real names. */
	for (; *rest; rest++)
		if (isascii(*rest) && !isalnum((unsigned char)*rest) && !strchr("-.:_", *rest))
			return "an iSCSI name holds only letters, digits, '-', '.', ':' and '_'";
	return NULL;
}

const char *iscsi_name_problem(const char *name)
{
	if (strlen(name) >= ISCSI_NAME_BYTES)
		return "an iSCSI name has at most 223 bytes";
	if (has_type(name, "iqn."))
		return iqn_problem(name + TYPE_BYTES);
	if (has_type(name, "eui."))
		return is_hex(name + TYPE_BYTES, 16) ? NULL : "an eui. name has 16 hex digits";
	if (has_type(name, "naa."))
		return is_hex(name + TYPE_BYTES, 16) || is_hex(name + TYPE_BYTES, 32)
			       ? NULL
			       : "an naa. name has 16 or 32 hex digits";
	return "an iSCSI name begins with iqn., eui. or naa., as in iqn.2026-01.org.example:disk";
}

static struct in6_addr mapped(struct in_addr address)
{
	return (struct in6_addr){ .s6_addr32 = { 0, 0, htonl(0xffff), address.s_addr } };
}

static const char *parse_prefix(const char *digits, struct allow_entry *entry, unsigned skip_bits)
{
	char *end;
	unsigned long bits = strtoul(digits, &end, 10);

	if (!isdigit((unsigned char)*digits) || *end || bits > ADDRESS_BITS - skip_bits)
		return "a prefix length is 0 to 32 for IPv4 and 0 to 128 for IPv6";
	entry->prefix_bits = skip_bits + (unsigned)bits;
	return NULL;
}

static const char *parse_network(const char *text, struct allow_entry *entry)
{
	char host[INET6_ADDRSTRLEN + sizeof("[]")];
	const char *slash = strchrnul(text, '/');
	bool bracketed = *text == '[' && slash[-1] == ']';
	struct in_addr ipv4;

	snprintf(host, sizeof(host), "%.*s", (int)(slash - text) - 2 * bracketed, text + bracketed);

	bool is_ipv4 = inet_pton(AF_INET, host, &ipv4) == 1;

	if (is_ipv4)
		entry->network = mapped(ipv4);
	else if (inet_pton(AF_INET6, host, &entry->network) != 1)
		return "give an initiator name (iqn.2026-01.org.example:host), an address, a CIDR block (192.0.2.0/24) or any";
	entry->prefix_bits = ADDRESS_BITS;
	return *slash ? parse_prefix(slash + 1, entry, is_ipv4 ? MAPPED_PREFIX_BITS : 0) : NULL;
}

const char *allow_parse(const char *text, struct allow_entry *entry)
{
	*entry = (struct allow_entry){ .kind = ALLOW_NETWORK };
	if (!strcasecmp(text, "any")) {
		entry->kind = ALLOW_ANY;
		return NULL;
	}
	if (!has_type(text, "iqn.") && !has_type(text, "eui.") && !has_type(text, "naa."))
		return parse_network(text, entry);
	entry->kind = ALLOW_NAME;
	snprintf(entry->name, sizeof(entry->name), "%s", text);
	return iscsi_name_problem(text);
}

static bool network_matches(const struct allow_entry *entry, const struct sockaddr *peer)
{
	struct in6_addr address = peer->sa_family == AF_INET
					  ? mapped(((const struct sockaddr_in *)peer)->sin_addr)
					  : ((const struct sockaddr_in6 *)peer)->sin6_addr;

	if (IN6_IS_ADDR_V4MAPPED(&address) && entry->prefix_bits < MAPPED_PREFIX_BITS)
		return false;
	for (unsigned bit = 0; bit < entry->prefix_bits; bit++)
		if ((address.s6_addr[bit / 8] ^ entry->network.s6_addr[bit / 8]) & 0x80 >> bit % 8)
			return false;
	return true;
}

bool allow_matches(const struct allow_entry *entry, const char *initiator_name,
		   const struct sockaddr *peer)
{
	if (entry->kind == ALLOW_NETWORK)
		return network_matches(entry, peer);
	return entry->kind == ALLOW_ANY || !strcasecmp(entry->name, initiator_name);
}
