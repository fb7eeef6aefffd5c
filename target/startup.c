/* From settings to a daemon that listens: first look, then claim, and only then change. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "conf/address.h"
#include "conf/paths.h"
#include "target/access.h"
#include "target/admin/commands.h"
#include "target/admin/monitor.h"
#include "target/daemon.h"
#include "target/disk/disk.h"
#include "target/patience.h"

/* A second daemon on the default control socket is ordinary, so it waits only briefly. */
enum { DEFAULT_CONTROL_PATIENCE_MS = 100 };

static struct disk *disk_at(struct list *link)
{
	return container_of(link, struct disk, link);
}

static bool check_state(struct daemon *daemon)
{
	struct conf *conf = daemon->conf;
	struct conf_place place = conf_place_of(&conf->server.section, "state");
	int error;

	if (conf->server.state)
		snprintf(daemon->state_folder, PATH_MAX, "%s", conf->server.state);
	else if (!conf_state_folder(daemon->state_folder))
		return conf_error(conf, place, "HOME is not set; name a state folder with --state");
	error = state_check_folder(daemon->state_folder);
	return !error || conf_error(conf, place,
				    "cannot keep state in %s: %s; name another folder with --state",
				    daemon->state_folder, strerror(-error));
}

static bool refuse_control(struct daemon *daemon, int error)
{
	const char *cause = error == -EADDRINUSE     ? "another daemon is using it"
			    : error == -EPERM	     ? "its folder is not yours alone"
			    : error == -ENOTSOCK     ? "a file that is no socket is there"
			    : error == -ENAMETOOLONG ? "a socket's path has at most 107 bytes"
						     : strerror(-error);

	return conf_error(daemon->conf, conf_place_of(&daemon->conf->server.section, "control"),
			  "cannot make the control socket %s: %s; name another with --control",
			  daemon->control_path, cause);
}

static bool check_control(struct daemon *daemon)
{
	const char *given = daemon->conf->server.control;
	int error = 0;

	if (given)
		snprintf(daemon->control_path, PATH_MAX, "%s", given);
	else if (!conf_control_path(0, daemon->control_path))
		error = -EPERM;
	error = error ?: control_check(daemon->control_path);
	return !error || refuse_control(daemon, error);
}

bool daemon_check(struct daemon *daemon)
{
	struct conf *conf = daemon->conf;
	bool good = check_control(daemon);

	if (!check_state(daemon))
		return false;
	for (size_t i = 0; i < conf->luns.count; i++) {
		struct disk *disk = disk_inspect(conf, conf->luns.items[i], daemon->state_folder,
						 &daemon->bases);

		if (disk)
			list_append(&daemon->disks, &disk->link);
		else
			good = false;
	}
	return lab_inspect(&daemon->lab, conf, daemon->state_folder) && good;
}

static bool claim_disks(struct daemon *daemon, unsigned *patience_ms)
{
	bool good = true;

	list_for_each(link, &daemon->disks)
		good &= disk_claim(disk_at(link), daemon->conf, patience_ms);
	return good;
}

static const char *port_advice(int error)
{
	switch (error) {
	case -EADDRINUSE:
		return "stop the program that has this port, or choose another with --listen";
	case -EACCES:
		return "ports below 1024 need root; choose another with --listen";
	default:
		return "choose an address that this machine has, or 0.0.0.0 for all of them";
	}
}

static bool claim_ports(struct daemon *daemon, unsigned *patience_ms)
{
	const struct conf_list *listen = &daemon->conf->server.listen;
	char text[ADDRESS_TEXT_BYTES];
	bool good = true;

	for (size_t i = 0; i < listen->count; i++) {
		struct conf_address *address = listen->items[i];
		int error;

		address->bound = address->socket;
		do
			error = net_bind(daemon->net, &address->bound);
		while (error == -EADDRINUSE && patience_wait(patience_ms));
		if (error)
			good = conf_error(daemon->conf, address->place,
					  "cannot listen on %s: %s; %s",
					  address_format(&address->socket, text), strerror(-error),
					  port_advice(error));
	}
	return good;
}

static bool refuse_http(struct daemon *daemon, int error)
{
	const struct conf_address *address = daemon->conf->server.http;
	char text[ADDRESS_TEXT_BYTES];

	return conf_error(daemon->conf, address->place,
			  "cannot serve HTTP on %s: %s; give `http` another address",
			  address_format(&address->socket, text), strerror(-error));
}

static bool claim_http(struct daemon *daemon, unsigned *patience_ms)
{
	int error;

	if (!daemon->conf->server.http)
		return true;
	daemon->http_address = daemon->conf->server.http->socket;
	do
		error = http_create(&daemon->http, daemon->loop, &daemon->http_address,
				    monitor_routes, daemon);
	while (error == -EADDRINUSE && patience_wait(patience_ms));
	return !error || refuse_http(daemon, error);
}

static int open_control(struct daemon *daemon, unsigned *patience_ms)
{
	int error;

	do
		error = control_create(&daemon->control, daemon->loop, daemon->control_path,
				       admin_commands, daemon);
	while (error == -EADDRINUSE && patience_wait(patience_ms));
	return error;
}

/* If another daemon has the default socket, this one takes a name with its port in it. */
static bool claim_control(struct daemon *daemon, unsigned *patience_ms)
{
	const struct conf_server *server = &daemon->conf->server;
	const struct conf_address *first = server->listen.items[0];
	unsigned brief_ms = DEFAULT_CONTROL_PATIENCE_MS;
	int error = open_control(daemon, server->control ? patience_ms : &brief_ms);

	if (error == -EADDRINUSE && !server->control) {
		log_line("another daemon has the control socket %s", daemon->control_path);
		conf_control_path(address_port(&first->bound), daemon->control_path);
		error = open_control(daemon, patience_ms);
	}
	return !error || refuse_control(daemon, error);
}

static bool attach_target(struct daemon *daemon, const struct conf_target *target)
{
	struct scsi_target *scsi = scsi_add_target(daemon->scsi, target->iqn);
	int error = scsi ? access_open_target(net_server(daemon->net), target, scsi) : -ENOMEM;

	if (error) {
		log_line("cannot add target %s: %s", target->iqn, strerror(-error));
		return false;
	}
	list_for_each(link, &daemon->disks)
		if (disk_at(link)->conf->target == target &&
		    !disk_attach(disk_at(link), daemon, daemon->conf, scsi))
			return false;
	return true;
}

static bool attach_all(struct daemon *daemon)
{
	const struct conf *conf = daemon->conf;
	struct iscsi_access discovery;

	if (!access_from_conf(&discovery, &conf->discovery.auth, NULL)) {
		log_line("out of memory");
		return false;
	}
	iscsi_server_swap_access(net_server(daemon->net), NULL, &discovery);
	for (size_t i = 0; i < conf->targets.count; i++)
		if (!attach_target(daemon, conf->targets.items[i]))
			return false;
	return true;
}

static bool claim_lab(struct daemon *daemon, unsigned *patience_ms)
{
	struct lab_layers layers = { daemon->loop, daemon->nic, daemon->scsi,
				     net_server(daemon->net),
				     daemon->conf->cache.config.block_bytes };

	return lab_claim(daemon->lab, daemon->conf, &layers, patience_ms);
}

static bool commit(struct daemon *daemon)
{
	int error;

	list_for_each(link, &daemon->disks)
		if (!disk_create(disk_at(link), daemon->conf))
			return false;
	list_for_each(link, &daemon->disks)
		if (!disk_commit(disk_at(link), daemon->conf))
			return false;
	list_for_each(link, &daemon->disks)
		disk_offer(disk_at(link), daemon);
	if (!lab_start(daemon->lab))
		return false;
	error = daemon->http ? http_start(daemon->http) : 0;
	if (error)
		return refuse_http(daemon, error);
	error = net_start(daemon->net);
	if (error)
		log_line("cannot listen: %s; %s", strerror(-error), port_advice(error));
	return !error;
}

bool daemon_start(struct daemon *daemon)
{
	unsigned patience_ms = PATIENCE_MS;
	bool have_disks;

	if (!daemon_assemble(daemon))
		return false;
	have_disks = claim_disks(daemon, &patience_ms);
	if (!claim_ports(daemon, &patience_ms) || !have_disks || !attach_all(daemon) ||
	    !claim_lab(daemon, &patience_ms) || !claim_http(daemon, &patience_ms) ||
	    !claim_control(daemon, &patience_ms) ||
	    !lab_commit(daemon->lab, daemon->conf, &patience_ms))
		return false;
	if (commit(daemon))
		return true;
	list_for_each(link, &daemon->disks)
		disk_uncreate(disk_at(link));
	return false;
}
