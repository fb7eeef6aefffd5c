/* iSCSI names, and the entries of an allow list. Shared by the config parser and the target. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>

enum { ISCSI_NAME_BYTES = 224 }; /* with the NUL */

struct allow_entry {
	enum { ALLOW_ANY, ALLOW_NAME, ALLOW_NETWORK } kind;
	char name[ISCSI_NAME_BYTES];
	struct in6_addr network; /* IPv4 in its mapped form */
	unsigned prefix_bits;
};

/* NULL for a well-formed iqn., eui. or naa. name, in any case; else what would be right. */
const char *iscsi_name_problem(const char *name);

/* `any`, an initiator name, an address or a CIDR block. NULL, or what would be right. */
const char *allow_parse(const char *text, struct allow_entry *entry);
/* Whether the entry admits this initiator. An IPv6 block admits no IPv4 peer. */
bool allow_matches(const struct allow_entry *entry, const char *initiator_name,
		   const struct sockaddr *peer);
