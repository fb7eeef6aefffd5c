#include <string.h>

#include "conf/address.h"
#include "conf/text.h"
#include "conf/value.h"
#include "target/daemon.h"
#include "target/disk/disk.h"

enum { WORD_BYTES = TEXT_WORD_BYTES(ISCSI_NAME_BYTES) };

/* A wildcard is no address to connect to, but it is reached over loopback too. */
static void format_portal(struct sockaddr_storage address, char portal[ADDRESS_TEXT_BYTES])
{
	if (address_is_wildcard(&address))
		address_parse(address.ss_family == AF_INET6 ? "::1" : "127.0.0.1",
			      address_port(&address), &address);
	address_format(&address, portal);
}

static void announce_disk(const struct disk *disk, const char *portal)
{
	const struct conf_lun *lun = disk->conf;
	char size[CONF_SIZE_TEXT_BYTES];

	log_line("  iscsi://%s/%s/%u  %s (%s, %s%s)", portal, lun->target->iqn, lun->number,
		 lun->path, conf_format_size(disk->size_bytes, size),
		 lun->read_only			 ? "read-only"
		 : lun->write == CONF_WRITE_BACK ? "write-back"
						 : "write-through",
		 disk->missing ? ", new" : "");
}

static void announce_target(const struct daemon *daemon, const struct conf_target *target,
			    const char *portal)
{
	char portal_word[WORD_BYTES], iqn_word[WORD_BYTES];

	log_line("target %s%s:", target->section.name,
		 target->auth.chap.user ? " (needs CHAP credentials)" : "");
	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		if (disk->conf->target != target)
			continue;
		announce_disk(disk, portal);
		if (disk->trace)
			log_line("    recording %s in %s/traces/%s",
				 disk->conf->trace == CONF_TRACE_DATA ? "requests and their data"
								      : "requests",
				 daemon->state_folder, disk->conf->section.name);
	}
	portal = text_shell_word(portal, portal_word);
	log_line(
		"  iscsiadm -m discovery -t sendtargets -p %s && iscsiadm -m node -T %s -p %s --login",
		portal, text_shell_word(target->iqn, iqn_word), portal);
}

void daemon_announce(const struct daemon *daemon)
{
	const struct conf *conf = daemon->conf;
	const struct conf_address *first = conf->server.listen.items[0];
	char text[ADDRESS_TEXT_BYTES], size[CONF_SIZE_TEXT_BYTES], word[WORD_BYTES];

	log_line("dejad " DEJA_VERSION ", with a cache of %s",
		 conf_format_size(conf->cache.config.size_bytes, size));
	for (size_t i = 0; i < conf->server.listen.count; i++) {
		const struct conf_address *address = conf->server.listen.items[i];

		log_line("listening on %s", address_format(&address->bound, text));
	}
	if (daemon->http) {
		format_portal(daemon->http_address, text);
		log_line("status page at http://%s/ and metrics at /metrics", text);
	}
	format_portal(first->bound, text);
	for (size_t i = 0; i < conf->targets.count; i++)
		announce_target(daemon, conf->targets.items[i], text);
	lab_announce(daemon->lab);
	log_line("ready; for statistics, run: deja stats --control %s",
		 text_shell_word(daemon->control_path, word));
}
