#include "target/iscsi/portal.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

static bool is_v6(const union portal *portal)
{
	return portal->any.sa_family == AF_INET6;
}

static bool is_wildcard(const union portal *portal)
{
	return is_v6(portal) ? IN6_IS_ADDR_UNSPECIFIED(&portal->v6.sin6_addr)
			     : portal->v4.sin_addr.s_addr == htonl(INADDR_ANY);
}

static bool is_loopback(const union portal *portal)
{
	return is_v6(portal)
		       ? IN6_IS_ADDR_LOOPBACK(&portal->v6.sin6_addr)
		       : ntohl(portal->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

union portal portal_from(const struct sockaddr_storage *address)
{
	union portal portal;

	memcpy(&portal, address, sizeof(portal));
	return portal;
}

const char *portal_format(const union portal *portal, char text[PORTAL_TEXT_BYTES])
{
	char host[INET6_ADDRSTRLEN];

	if (is_v6(portal))
		snprintf(text, PORTAL_TEXT_BYTES, "[%s]:%u",
			 inet_ntop(AF_INET6, &portal->v6.sin6_addr, host, sizeof(host)),
			 ntohs(portal->v6.sin6_port));
	else
		snprintf(text, PORTAL_TEXT_BYTES, "%s:%u",
			 inet_ntop(AF_INET, &portal->v4.sin_addr, host, sizeof(host)),
			 ntohs(portal->v4.sin_port));
	return text;
}

bool portal_alternative(const union portal *listener, const union portal *reached,
			union portal *alternative)
{
	char text[PORTAL_TEXT_BYTES], reached_text[PORTAL_TEXT_BYTES];

	*alternative = *listener;
	if (is_loopback(listener) && !is_loopback(reached))
		return false;
	if (is_wildcard(listener)) {
		if (is_v6(listener) != is_v6(reached))
			return false;
		if (is_v6(listener))
			alternative->v6.sin6_addr = reached->v6.sin6_addr;
		else
			alternative->v4.sin_addr = reached->v4.sin_addr;
	}
	return strcmp(portal_format(alternative, text), portal_format(reached, reached_text)) != 0;
}
