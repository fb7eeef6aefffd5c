/* GET /boot/MAC. A script holds no text as it was given, and serving one changes no disk. */
#include <inttypes.h>
#include <string.h>

#include "conf/address.h"
#include "target/lab/core.h"

/* iPXE runs only what comes with status 200, so a refusal is a script too. */
#define LEAVE "echo\nprompt --timeout 60000 Press a key to try the next boot device. ||\nexit 1\n"

enum { HOST_NAME_CHARACTERS = 63 };

static const struct machine *find_by_mac(const struct lab *lab, const char *mac)
{
	list_for_each(link, &lab->machines) {
		const struct machine *machine = container_of(link, struct machine, link);

		if (!strcmp(text_at(machine->entry, "mac"), mac))
			return machine;
	}
	return NULL;
}

static bool is_at_its_address(const struct machine *machine, const struct sockaddr_storage *peer)
{
	const char *address = text_at(machine->entry, "address");
	struct allow_entry allow;

	return !*address || (!allow_parse(address, &allow) &&
			     allow_matches(&allow, "", (struct sockaddr *)peer));
}

/* With no port. Returns `text`. */
static const char *format_host(const struct sockaddr_storage *address,
			       char text[ADDRESS_TEXT_BYTES])
{
	*strrchr(address_format(address, text), ':') = '\0';
	return text;
}

static void print_boot(FILE *out, const struct machine *machine, const struct http_request *request)
{
	const struct sockaddr_storage *portal = &machine->lab->plan.portal;
	char iqn[ISCSI_NAME_BYTES], secret[LAB_SECRET_BYTES], host[ADDRESS_TEXT_BYTES];

	fprintf(out, "set hostname %.*s\n", HOST_NAME_CHARACTERS, machine->label);
	fprintf(out, "set initiator-iqn %s\n", machine_initiator_iqn(machine, iqn));
	fprintf(out, "set username " BOOT_USER_PREFIX "%" PRIu64 "\n", boot_issue(machine->lab));
	fprintf(out, "set password %s\n", machine_secret(machine, secret) ?: "");
	fprintf(out, "sanboot iscsi:%s::%u:0:%s\n",
		format_host(address_is_wildcard(portal) ? &request->local : portal, host),
		address_port(portal), machine_target_iqn(machine, iqn));
}

static void get_script(void *context, const struct http_request *request, struct http_reply *reply)
{
	struct lab *lab = context;
	char mac[MAC_TEXT_BYTES], peer[ADDRESS_TEXT_BYTES];
	const char *problem = mac_parse(request->rest, mac);
	const struct machine *machine = problem ? NULL : find_by_mac(lab, mac);

	if (problem) {
		reply->status = HTTP_NOT_FOUND;
		fprintf(reply->body, "After /boot/, %s.\n", problem);
		return;
	}
	format_host(&request->peer, peer);
	fputs("#!ipxe\n", reply->body);
	if (!machine) {
		log_limited(&lab->stranger_limit, "an unknown machine, %s at %s, asks to boot", mac,
			    peer);
		fprintf(reply->body,
			"echo\necho This machine, %s, is not in the lab.\n"
			"echo To add it, run this on the server, and restart the machine:\n"
			"echo deja lab add NAME %s\n" LEAVE,
			mac, mac);
	} else if (!is_at_its_address(machine, &request->peer)) {
		log_limited(&lab->stranger_limit,
			    "%s asks for the script of machine %s, which is tied to %s", peer,
			    machine_name(machine), text_at(machine->entry, "address"));
		fprintf(reply->body,
			"echo\necho This machine, %s, is tied to another address than %s.\n"
			"echo Have the DHCP server give it the one that deja lab list shows.\n" LEAVE,
			mac, peer);
	} else {
		print_boot(reply->body, machine, request);
	}
}

const struct http_route script_routes[] = {
	{ "/boot/", true, get_script },
	{ 0 },
};
