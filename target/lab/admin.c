/*
 * Hands out the requests of `deja lab`: {"action": NAME, "machine": NAME, ...}. One that would
 * destroy writes is answered with {"question": TEXT}, unless it comes with "yes".
 */
#include <stdarg.h>
#include <string.h>

#include "target/lab/core.h"

static void order_list(const struct order *order)
{
	control_reply(order->call, lab_json(order->lab));
}

static const struct action {
	const char *name;
	void (*run)(const struct order *order);
	bool takes_machine;
} actions[] = {
	{ "list", order_list, false },
	{ "add", order_add, false },
	{ "remove", order_remove, true },
	{ "reset", order_reset, true },
	{ "disconnect", order_disconnect, true },
	{ "export", order_export, true },
	{ "promote", order_promote, true },
	{ "watch", order_watch, true },
	{ "rollback", order_rollback, false },
	{ "drop", order_drop, false },
};

void order_fail(const struct order *order, const char *format, ...)
{
	char cause[LAB_CAUSE_BYTES];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	control_fail(order->call, cause);
}

bool order_finds_idle(const struct order *order)
{
	const struct machine *machine = order->machine;

	if (machine->job)
		order_fail(order, "the disk of machine %s is in use: it is being %s; try again",
			   machine_name(machine),
			   machine->job->kind == JOB_COPY ? "copied" : "prepared");
	else if (machine_in_use(machine))
		order_fail(
			order,
			"the disk of machine %s is in use; shut it down, and then wait two minutes or run `deja lab disconnect`",
			machine_name(machine));
	else
		return true;
	return false;
}

void order_change(const struct order *order, struct change model)
{
	model.lab = order->lab;
	model.call = order->call;
	if (!change_submit(&model, order->request))
		control_reply(order->call, NULL);
}

static bool find_machine(struct order *order)
{
	const char *name = text_at(order->request, "machine");
	char label[LAB_LABEL_BYTES];
	struct machine *machine = members_find(order->lab, lab_label(name, label));

	/* A long name would be cut to another machine's label. */
	if (machine && (machine->entry || machine->record.disk) && !lab_name_problem(name))
		order->machine = machine;
	else
		order_fail(order, "there is no machine %s; `deja lab list` shows them", name);
	return order->machine;
}

void lab_control(struct lab *lab, struct control_call *call, const json_t *request)
{
	struct order order = { lab, call, request, NULL };

	if (!lab || lab->stopping) {
		control_fail(
			call,
			lab ? "the daemon is stopping"
			    : "this daemon has no lab; its config needs [lab] and [image NAME]");
		return;
	}
	for (const struct action *action = actions; action < actions + ARRAY_SIZE(actions);
	     action++) {
		if (strcmp(action->name, text_at(request, "action")) != 0)
			continue;
		if (!action->takes_machine || find_machine(&order))
			action->run(&order);
		return;
	}
	control_fail(call, "unknown lab action; this is dejad " DEJA_VERSION);
}
