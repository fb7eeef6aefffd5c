/* The subcommands of `deja lab`. Each returns the exit status, having said what went wrong. */
#pragma once

#include <stdbool.h>

#include "target/lab/format.h"
#include "target/log.h"
#include "tools/commands.h"

/* X(identifier, name, argument, meaning) */
#define LAB_OPTIONS(X)                                                                          \
	X(JSON, "json", NULL, "print JSON")                                                     \
	X(IMAGE, "image", "NAME", "the image to boot, if there are several")                    \
	X(KEEP, "keep", NULL, "keep writes across boots")                                       \
	X(ADDRESS, "address", "IP", "serve the machine at this address only")                   \
	X(YES, "yes", NULL, "do not ask before destroying anything")                            \
	X(RANGE, "range", "FIRST,LAST", "be the DHCP server, and hand out these addresses")     \
	X(PROXY, "proxy", NULL, "leave addresses to another DHCP server, and add only booting") \
	X(SERVER, "server", "IP", "this server's address, if [lab] listens on all of them")     \
	X(ROUTER, "router", "IP", "with --range: the machines' gateway; none by default")       \
	X(DNS, "dns", "IP", "with --range: their name server; none by default")                 \
	X(CONTROL, "control", "PATH", "the daemon's control socket, if it is not the default")

#define LAB_OPTION_INDEX(identifier, name, argument, meaning) OPTION_##identifier,
enum lab_option { LAB_OPTIONS(LAB_OPTION_INDEX) LAB_OPTION_COUNT };

struct invocation {
	const char *action;
	const char *options[LAB_OPTION_COUNT]; /* NULL if not given; "" for a flag */
	char **words;
	int word_count;
};

/* Takes the reference, and the descriptor unless it is -1. As control_ask() otherwise. */
json_t *lab_ask(const struct invocation *call, const char *action, json_t *request, int fd);
/* The same, but if the daemon has a question, it is put to the user. */
json_t *lab_ask_and_confirm(const struct invocation *call, json_t *request);

int lab_list(const struct invocation *call);
int lab_images(const struct invocation *call);
int lab_add(const struct invocation *call);
int lab_import(const struct invocation *call);
/* remove, reset and disconnect. */
int lab_each_machine(const struct invocation *call);
int lab_export(const struct invocation *call);
int lab_promote(const struct invocation *call);
int lab_rollback(const struct invocation *call);
int lab_drop(const struct invocation *call);
int lab_dnsmasq(const struct invocation *call);
