/* Checks [lab], [image] and [machine]. Machines are compared with each other by the daemon. */
#include <string.h>

#include "conf/address.h"
#include "conf/keys.h"
#include "conf/machine.h"

static void check_name(struct conf *conf, const struct conf_section *section)
{
	const char *problem = lab_name_problem(section->name), *kind = section->kind->name;
	const struct conf_section *twin;
	char label[LAB_LABEL_BYTES];

	if (problem)
		conf_error(conf, section->place, "[%s %s]: %s", kind, section->name, problem);
	else if ((twin = conf_claim(conf, section, "%s %s", kind, lab_label(section->name, label))))
		conf_error(conf, section->place,
			   "[%s %s] differs from [%s %s] only in punctuation; rename one", kind,
			   section->name, kind, twin->name);
}

static void finish_image(struct conf *conf, const struct conf_image *image)
{
	check_name(conf, &image->section);
	if (!image->path)
		conf_error(conf, image->section.place, "image %s needs `path = FILE`",
			   image->section.name);
}

static void finish_machine(struct conf *conf, const struct conf_machine *machine)
{
	check_name(conf, &machine->section);
	if (!machine->mac)
		conf_error(conf, machine->section.place, "machine %s needs `mac = ADDRESS`",
			   machine->section.name);
}

static void check_addresses(struct conf *conf)
{
	const struct conf_lab *lab = &conf->lab;
	const struct conf_address *first = conf->server.listen.items[0];

	if (lab->portal &&
	    (address_is_wildcard(&lab->portal->socket) || !address_port(&lab->portal->socket)))
		conf_error(conf, lab->portal->place,
			   "portal must be an address and port that machines can connect to");
	if (!lab->listen && conf->machines.count)
		conf_warn(conf, ((struct conf_section *)conf->machines.items[0])->place,
			  "machines cannot fetch their boot scripts until [lab] has `listen`");
	if (lab->listen && !lab->portal && !address_is_loopback(&lab->listen->socket) &&
	    address_is_loopback(&first->socket))
		conf_warn(
			conf, lab->listen->place,
			"machines will be sent to a loopback address for their disks; set `listen` in [server], or `portal` in [lab]");
}

static void check_target(struct conf *conf, const struct conf_target *target)
{
	if (!strncmp(target->iqn, LAB_TARGET_PREFIX, strlen(LAB_TARGET_PREFIX)))
		conf_error(conf, conf_place_of(&target->section, "iqn"),
			   "names that start with " LAB_TARGET_PREFIX
			   " are for the lab's machines; choose another");
}

bool conf_has_lab(const struct conf *conf)
{
	return conf->lab.listen || conf->images.count || conf->machines.count;
}

void conf_finish_lab(struct conf *conf)
{
	for (size_t i = 0; i < conf->targets.count; i++)
		check_target(conf, conf->targets.items[i]);
	check_addresses(conf);
	for (size_t i = 0; i < conf->images.count; i++)
		finish_image(conf, conf->images.items[i]);
	for (size_t i = 0; i < conf->machines.count; i++)
		finish_machine(conf, conf->machines.items[i]);
}
