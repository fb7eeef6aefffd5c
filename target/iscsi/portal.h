/* Socket addresses, IPv4 or IPv6, as iSCSI names and advertises them. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

enum { PORTAL_TEXT_BYTES = INET6_ADDRSTRLEN + sizeof("[]:65535"), PORTAL_GROUP_TAG = 1 };

union portal {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

union portal portal_from(const struct sockaddr_storage *address);
/* `192.0.2.1:3260` or `[2001:db8::1]:3260`. Returns `text`. */
const char *portal_format(const union portal *portal, char text[PORTAL_TEXT_BYTES]);
/*
 * How a peer that came in at `reached` can get to `listener`. False if it cannot, if that is not
 * known, or if it is `reached` itself.
 */
bool portal_alternative(const union portal *listener, const union portal *reached,
			union portal *alternative);
