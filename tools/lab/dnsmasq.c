/* deja lab dnsmasq: firmware gets iPXE over TFTP, and iPXE the address of its script. */
#include <arpa/inet.h>
#include <ifaddrs.h>
#include <string.h>

#include "cache/list.h"
#include "conf/address.h"
#include "tools/lab/lab.h"

#define IPV4(address) (((const struct sockaddr_in *)(address))->sin_addr)
#define DOTTED(address) \
	inet_ntop(AF_INET, &(address), (char[INET_ADDRSTRLEN]){ 0 }, INET_ADDRSTRLEN)

/* The client architectures of RFC 4578. Firmware for x86-64 gives either of the last two. */
static const struct firmware {
	unsigned architecture;
	const char *tag, *file;
} firmwares[] = {
	{ 0, "deja-bios", "undionly.kpxe" },
	{ 7, "deja-uefi", "snponly.efi" },
	{ 9, "deja-uefi", "snponly.efi" },
};

struct network {
	char interface[IF_NAMESIZE];
	struct in_addr server, mask, first, last;
	char url[ADDRESS_TEXT_BYTES + sizeof("http:///boot/${netX/mac:hexhyp}")];
};

static bool refuse(const char *cause)
{
	log_line("deja: %s", cause);
	return false;
}

static bool parse_range(const char *text, struct network *network)
{
	char copy[2 * INET_ADDRSTRLEN], *last = copy, *first;

	if (snprintf(copy, sizeof(copy), "%s", text) >= (int)sizeof(copy))
		return false;
	first = strsep(&last, ",-");
	return last && inet_pton(AF_INET, first, &network->first) == 1 &&
	       inet_pton(AF_INET, last, &network->last) == 1 &&
	       ntohl(network->first.s_addr) <= ntohl(network->last.s_addr);
}

static bool read_options(const struct invocation *call, struct network *network)
{
	const char *const *options = call->options;
	struct in_addr other;

	if (!options[OPTION_RANGE] == !options[OPTION_PROXY])
		return refuse(
			"give --range FIRST,LAST to be the DHCP server, or --proxy if the network has one");
	if (options[OPTION_PROXY] && (options[OPTION_ROUTER] || options[OPTION_DNS]))
		return refuse(
			"with --proxy, the other DHCP server names the router and the name server");
	if (options[OPTION_RANGE] && !parse_range(options[OPTION_RANGE], network))
		return refuse(
			"--range takes two rising IPv4 addresses, such as 192.0.2.50,192.0.2.250");
	for (int i = OPTION_SERVER; i <= OPTION_DNS; i++)
		if (options[i] && inet_pton(AF_INET, options[i],
					    i == OPTION_SERVER ? &network->server : &other) != 1)
			return refuse("--server, --router and --dns each take one IPv4 address");
	return true;
}

static bool find_server(const json_t *lab, struct network *network)
{
	struct sockaddr_storage listen, portal;

	if (!address_parse(text_at(lab, "listen"), 0, &listen) || listen.ss_family != AF_INET)
		return refuse("the config needs `listen` in [lab], with an IPv4 address");
	if (!address_is_wildcard(&listen) && network->server.s_addr &&
	    network->server.s_addr != IPV4(&listen).s_addr)
		return refuse("--server differs from the address that [lab] listens on");
	if (!network->server.s_addr)
		network->server = IPV4(&listen);
	if (!network->server.s_addr && address_parse(text_at(lab, "portal"), 0, &portal) &&
	    portal.ss_family == AF_INET && !address_is_loopback(&portal))
		network->server = IPV4(&portal);
	snprintf(network->url, sizeof(network->url), "http://%s:%u/boot/${netX/mac:hexhyp}",
		 DOTTED(network->server), address_port(&listen));
	return network->server.s_addr ||
	       refuse("[lab] listens on every address; name the boot network's with --server");
}

static bool find_interface(struct network *network)
{
	struct ifaddrs *all;

	if (getifaddrs(&all))
		return refuse("cannot list the network interfaces");
	for (const struct ifaddrs *at = all; at; at = at->ifa_next) {
		if (!at->ifa_addr || at->ifa_addr->sa_family != AF_INET ||
		    IPV4(at->ifa_addr).s_addr != network->server.s_addr)
			continue;
		snprintf(network->interface, sizeof(network->interface), "%s", at->ifa_name);
		network->mask = IPV4(at->ifa_netmask);
	}
	freeifaddrs(all);
	if (!*network->interface)
		log_line("deja: no interface here has the address %s", DOTTED(network->server));
	return *network->interface;
}

static bool is_local(const struct network *network, struct in_addr address)
{
	return !((address.s_addr ^ network->server.s_addr) & network->mask.s_addr);
}

static void print_common(const struct network *network)
{
	printf("# Boots a deja lab. Save it as /etc/dnsmasq.d/deja.conf, and restart dnsmasq.\n"
	       "interface=%s\nbind-interfaces\n"
	       "# No DNS; remove this line if dnsmasq already serves names.\nport=0\n\n"
	       "# From Debian's package ipxe.\nenable-tftp\ntftp-root=/usr/lib/ipxe\n\n"
	       "# An iPXE that has both HTTP and iSCSI gets its script; anything else gets iPXE.\n"
	       "dhcp-match=set:deja-http,175,19\ndhcp-match=set:deja-iscsi,175,17\n"
	       "tag-if=set:deja-ipxe,tag:deja-http,tag:deja-iscsi\n"
	       "dhcp-boot=tag:deja-ipxe,%s\n",
	       network->interface, network->url);
}

static void print_proxy(const struct network *network)
{
	struct in_addr subnet = { network->server.s_addr & network->mask.s_addr };

	for (const struct firmware *at = firmwares; at < firmwares + ARRAY_SIZE(firmwares); at++)
		printf("pxe-service=tag:!deja-ipxe,%u,\"deja\",%s\n"
		       "pxe-service=tag:deja-ipxe,%u,\"deja\",%s\n",
		       at->architecture, at->file, at->architecture, network->url);
	printf("pxe-prompt=\"deja\",0\n\n"
	       "# A running machine never renews its lease, so the other server must reserve its address.\n"
	       "dhcp-range=%s,proxy,%s\n",
	       DOTTED(subnet), DOTTED(network->mask));
}

static void print_server(const struct invocation *call, const struct network *network,
			 const json_t *lab)
{
	const char *router = call->options[OPTION_ROUTER], *dns = call->options[OPTION_DNS];
	const json_t *machine;
	struct in_addr address;
	size_t i;

	for (const struct firmware *at = firmwares; at < firmwares + ARRAY_SIZE(firmwares); at++) {
		printf("dhcp-match=set:%s,option:client-arch,%u\n", at->tag, at->architecture);
		if (at + 1 == firmwares + ARRAY_SIZE(firmwares) || strcmp(at->tag, at[1].tag) != 0)
			printf("dhcp-boot=tag:!deja-ipxe,tag:%s,%s\n", at->tag, at->file);
	}
	printf("\n# A running machine never renews its lease, so leases do not end.\n"
	       "dhcp-range=%s,%s,%s,infinite\ndhcp-authoritative\ndhcp-ignore-clid\n"
	       "dhcp-option=option:router%s%s\ndhcp-option=option:dns-server%s%s\n"
	       "# iPXE need not wait for a proxy.\ndhcp-option=encap:175,176,1b\n",
	       DOTTED(network->first), DOTTED(network->last), DOTTED(network->mask),
	       router ? "," : "", router ?: "", dns ? "," : "", dns ?: "");
	json_array_foreach(json_object_get(lab, "machines"), i, machine) {
		if (inet_pton(AF_INET, text_at(machine, "address"), &address) == 1)
			printf("dhcp-host=%s,%s,infinite\n", text_at(machine, "mac"),
			       DOTTED(address));
	}
}

static bool print_config(const struct invocation *call, struct network *network, const json_t *lab)
{
	bool proxy = call->options[OPTION_PROXY];

	if (!find_server(lab, network) || !find_interface(network))
		return false;
	if (!proxy && !(is_local(network, network->first) && is_local(network, network->last))) {
		log_line("deja: the range is not in the network of %s, whose mask is %s",
			 DOTTED(network->server), DOTTED(network->mask));
		return false;
	}
	print_common(network);
	if (proxy)
		print_proxy(network);
	else
		print_server(call, network, lab);
	return true;
}

int lab_dnsmasq(const struct invocation *call)
{
	struct network network = { 0 };
	json_t *lab;
	bool good;

	if (!read_options(call, &network))
		return EXIT_USAGE;
	lab = lab_ask(call, "list", json_object(), -1);
	good = lab && print_config(call, &network, lab);
	json_decref(lab);
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
