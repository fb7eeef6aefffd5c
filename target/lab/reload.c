/* The lab's part in a reload. Running machines keep their disks; what changed counts from their
 * next boot. */
#include "target/reload/reload.h"

#include "target/daemon.h"
#include "target/lab/core.h"

static void inspect(const struct reload_context *reload)
{
	struct conf *conf = reload->conf;

	if (reload->daemon->lab)
		plan_read(reload->own, conf);
	else if (conf_has_lab(conf))
		conf_error(conf, (struct conf_place){ conf->path, 0 },
			   "starting a lab needs a restart");
}

static void reserve(const struct reload_context *reload)
{
	struct lab *lab = reload->daemon->lab;

	if (lab && plan_fits(reload->own, lab, reload->conf))
		plan_take_hold(reload->own, lab, reload->conf);
}

static void open_images(const struct reload_context *reload)
{
	if (reload->daemon->lab)
		plan_open_images(reload->own, reload->conf, &(unsigned){ 0 });
}

/* `deja lab add` may have run since the last look. */
static void enter(const struct reload_context *reload)
{
	if (reload->daemon->lab)
		plan_fits(reload->own, reload->daemon->lab, reload->conf);
}

static void apply(const struct reload_context *reload)
{
	struct lab *lab = reload->daemon->lab;
	struct plan *plan = reload->own, old;

	if (!lab)
		return;
	old = lab->plan;
	lab->plan = *plan;
	*plan = old;
	if (!json_equal(old.settings.images, lab->plan.settings.images) ||
	    !json_equal(old.settings.machines, lab->plan.settings.machines))
		reload_say(reload, "updated the lab's images and machines");
	if (!lab->stopping && !members_update(lab))
		reload_say(reload, "some machines could not be added; the log has the cause");
}

static void end(const struct reload_context *reload)
{
	plan_release(reload->own);
}

const struct reload_part reload_lab = {
	.own_bytes = sizeof(struct plan),
	.steps = { [RELOAD_INSPECT] = inspect,
		   [RELOAD_RESERVE] = reserve,
		   [RELOAD_COMMIT] = open_images,
		   [RELOAD_ENTER] = enter,
		   [RELOAD_APPLY] = apply,
		   [RELOAD_END] = end },
};
