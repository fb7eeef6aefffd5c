#include "conf/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include "conf/value.h"

#define IPV4(address) ((struct sockaddr_in *)(address))
#define IPV6(address) ((struct sockaddr_in6 *)(address))

/* Unlike inet_pton(), getaddrinfo() knows the %eth0 of a link-local address. */
static bool parse_ipv6(const char *host, uint16_t port, struct sockaddr_storage *address)
{
	struct addrinfo hints = { .ai_family = AF_INET6, .ai_flags = AI_NUMERICHOST }, *found;

	if (getaddrinfo(host, NULL, &hints, &found))
		return false;
	memcpy(address, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	IPV6(address)->sin6_port = htons(port);
	return true;
}

static bool parse_host(const char *host, uint16_t port, struct sockaddr_storage *address)
{
	memset(address, 0, sizeof(*address));
	if (strchr(host, ':'))
		return parse_ipv6(host, port, address);
	address->ss_family = AF_INET;
	IPV4(address)->sin_port = htons(port);
	return inet_pton(AF_INET, strcasecmp(host, "localhost") ? host : "127.0.0.1",
			 &IPV4(address)->sin_addr) == 1;
}

bool address_parse(const char *text, uint16_t default_port, struct sockaddr_storage *address)
{
	char copy[ADDRESS_TEXT_BYTES], *host = copy, *rest;
	uint64_t port = default_port;
	bool port_only = !text[strspn(text, "0123456789")];

	if (snprintf(copy, sizeof(copy), "%s%s", port_only ? "localhost:" : "", text) >=
	    (int)sizeof(copy))
		return false;
	if (*host == '[') {
		rest = strchr(++host, ']');
		if (!rest)
			return false;
		*rest++ = '\0';
	} else {
		/* Several colons are an IPv6 address with no port. */
		rest = strchr(host, ':') == strrchr(host, ':') ? strchrnul(host, ':')
							       : strchr(host, '\0');
	}
	if (*rest && (*rest != ':' || !conf_parse_number(rest + 1, &port) || port > UINT16_MAX))
		return false;
	*rest = '\0';
	return parse_host(host, (uint16_t)port, address);
}

const char *address_format(const struct sockaddr_storage *address, char text[ADDRESS_TEXT_BYTES])
{
	char host[INET6_ADDRSTRLEN + IF_NAMESIZE] = "?";

	getnameinfo((const struct sockaddr *)address, sizeof(*address), host, sizeof(host), NULL, 0,
		    NI_NUMERICHOST);
	snprintf(text, ADDRESS_TEXT_BYTES, address->ss_family == AF_INET6 ? "[%s]:%u" : "%s:%u",
		 host, address_port(address));
	return text;
}

uint16_t address_port(const struct sockaddr_storage *address)
{
	return ntohs(address->ss_family == AF_INET6 ? IPV6(address)->sin6_port
						    : IPV4(address)->sin_port);
}

bool address_is_loopback(const struct sockaddr_storage *address)
{
	if (address->ss_family == AF_INET6)
		return IN6_IS_ADDR_LOOPBACK(&IPV6(address)->sin6_addr);
	return ntohl(IPV4(address)->sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

bool address_is_wildcard(const struct sockaddr_storage *address)
{
	if (address->ss_family == AF_INET6)
		return IN6_IS_ADDR_UNSPECIFIED(&IPV6(address)->sin6_addr);
	return IPV4(address)->sin_addr.s_addr == htonl(INADDR_ANY);
}
