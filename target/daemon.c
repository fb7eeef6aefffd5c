/* The running daemon: its turns, its signals, and its end. */
#include "target/daemon.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "conf/value.h"
#include "target/disk/disk.h"
#include "target/reload/reload.h"

/* For a reload under way at a stop: longer than its own waits, which are two. */
enum { STOP_PATIENCE_MS = 3 * RELOAD_PATIENCE_MS };

static void run_scsi(struct loop_task *task)
{
	scsi_run(container_of(task, struct daemon, scsi_work)->scsi);
}

static void wake_scsi(void *context)
{
	struct daemon *daemon = context;

	loop_defer(daemon->loop, &daemon->scsi_work);
}

static void tick(struct loop_timer *timer)
{
	cache_tick(container_of(timer, struct daemon, tick)->cache);
}

static void lose_patience(struct loop_timer *timer)
{
	container_of(timer, struct daemon, patience)->impatient = true;
}

static void take_signal(struct daemon *daemon, int number)
{
	if (number == SIGHUP) {
		log_limited(&daemon->log_limit, "SIGHUP: reloading");
		reload_request(daemon, NULL);
	} else if (daemon->stopping && daemon->reload && !daemon->impatient) {
		daemon->impatient = true;
	} else if (daemon->stopping) {
		log_limited(&daemon->log_limit, "SIG%s: still waiting for the disks",
			    sigabbrev_np(number));
	} else {
		log_limited(&daemon->log_limit, "SIG%s: stopping%s", sigabbrev_np(number),
			    daemon->reload ? " after the reload; a second signal gives that up"
					   : "");
		daemon->stopping = true;
		loop_timer_start(daemon->loop, &daemon->patience, STOP_PATIENCE_MS);
	}
}

static void watch_signals(struct daemon *daemon)
{
	io_uring_prep_poll_add(loop_prepare(daemon->loop, &daemon->signalled), daemon->signal_fd,
			       POLLIN);
}

static void signalled(struct loop_op *op, int result)
{
	struct daemon *daemon = container_of(op, struct daemon, signalled);
	struct signalfd_siginfo info;

	(void)result;
	while (read(daemon->signal_fd, &info, sizeof(info)) == sizeof(info))
		take_signal(daemon, (int)info.ssi_signo);
	watch_signals(daemon);
}

static int catch_signals(struct daemon *daemon)
{
	sigset_t caught;

	sigemptyset(&caught);
	sigaddset(&caught, SIGTERM);
	sigaddset(&caught, SIGINT);
	sigaddset(&caught, SIGHUP);
	sigprocmask(SIG_BLOCK, &caught, NULL);
	/* A closed log or a limit on file size must not end a process that holds dirty data. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	daemon->signal_fd = signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK);
	if (daemon->signal_fd < 0)
		return -errno;
	watch_signals(daemon);
	return 0;
}

void daemon_init(struct daemon *daemon, struct conf *conf, struct daemon_settings settings)
{
	*daemon = (struct daemon){
		.conf = conf,
		.settings = settings,
		.scsi_work.run = run_scsi,
		.tick.fire = tick,
		.patience.fire = lose_patience,
		.signalled.done = signalled,
		.signal_fd = -1,
	};
	list_init(&daemon->disks);
	list_init(&daemon->bases);
	list_init(&daemon->spindles);
	retire_init(&daemon->retirement);
	list_init(&daemon->scsi_work.link);
	list_init(&daemon->tick.link);
	list_init(&daemon->patience.link);
}

static bool refuse_size(struct conf *conf, const struct conf_section *section, uint64_t size_bytes,
			const char *what)
{
	char text[CONF_SIZE_TEXT_BYTES];

	return conf_error(conf, conf_place_of(section, "size"),
			  "cannot reserve memory for a %s of %s; choose a smaller size", what,
			  conf_format_size(size_bytes, text));
}

static bool create_cache(struct daemon *daemon)
{
	struct conf *conf = daemon->conf;
	struct cache_config config = conf->cache.config;
	uint64_t memory_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)getpagesize();
	char text[CONF_SIZE_TEXT_BYTES];

	if (getrandom(&config.seed, sizeof(config.seed), 0) < 0) {
		log_line("cannot get random bytes: %s", strerror(errno));
		return false;
	}
	if (config.size_bytes > memory_bytes)
		conf_warn(
			conf, conf_place_of(&conf->cache.section, "size"),
			"the cache is larger than this machine's %s of memory, so dejad may be killed as it fills",
			conf_format_size(memory_bytes, text));
	config.max_size_bytes = MAX(config.size_bytes, MIN(memory_bytes, CACHE_MAX_BYTES));
	daemon->cache = cache_create(&config);
	/* Address space may be limited too. */
	if (!daemon->cache) {
		config.max_size_bytes = config.size_bytes;
		daemon->cache = cache_create(&config);
	}
	daemon->max_cache_bytes = config.max_size_bytes;
	if (!daemon->cache)
		return refuse_size(conf, &conf->cache.section, config.size_bytes, "cache");
	daemon->nic = nic_create(daemon->cache, &conf->nic.config);
	return daemon->nic ||
	       refuse_size(conf, &conf->nic.section, conf->nic.config.size_bytes, "NIC tier");
}

bool daemon_assemble(struct daemon *daemon)
{
	int error = loop_create(&daemon->loop) ?: catch_signals(daemon);

	if (error) {
		log_line("cannot set up io_uring: %s; %s", strerror(-error), loop_advice(error));
		return false;
	}
	daemon->scsi = scsi_create(&(struct scsi_config){
		.wake = wake_scsi, .context = daemon, .now_ns = loop_clock_ns(daemon->loop) });
	daemon->net = net_create(daemon->loop);
	if (!daemon->scsi || !daemon->net) {
		log_line("out of memory");
		return false;
	}
	return create_cache(daemon);
}

/* The question is asked after the cache has run, since that may finish what we would wait for. */
static void run_while(struct daemon *daemon, bool (*busy)(const struct daemon *daemon))
{
	for (;;) {
		bool more = cache_run(daemon->cache);

		if (!busy(daemon))
			return;
		if (!cache_wants_tick(daemon->cache))
			loop_timer_stop(&daemon->tick);
		else if (list_empty(&daemon->tick.link))
			loop_timer_start(daemon->loop, &daemon->tick, CACHE_TICK_MS);
		prefault_run(&daemon->prefault, daemon->loop, daemon->cache);
		loop_turn(daemon->loop, !more);
	}
}

static bool serving(const struct daemon *daemon)
{
	return !daemon->stopping || (daemon->reload && !daemon->impatient);
}

static bool connected(const struct daemon *daemon)
{
	return net_busy(daemon->net);
}

static bool draining(const struct daemon *daemon)
{
	list_for_each(link, &daemon->disks)
		if (disk_busy(container_of(link, struct disk, link)))
			return true;
	return !list_empty(&daemon->retirement.disks);
}

static bool storing(const struct daemon *daemon)
{
	return draining(daemon) || retire_busy(&daemon->retirement) || bases_busy(&daemon->bases) ||
	       cache_busy(daemon->cache) || daemon->prefault.busy;
}

static bool lab_is_busy(const struct daemon *daemon)
{
	return lab_busy(daemon->lab);
}

static void disconnect(struct daemon *daemon)
{
	net_stop(daemon->net);
	run_while(daemon, connected);
}

static void stop_copying(struct daemon *daemon)
{
	list_for_each(link, &daemon->disks)
		container_of(link, struct disk, link)->placement.copies.stopped = true;
	list_for_each(link, &daemon->bases)
		container_of(link, struct base, link)->placement.copies.stopped = true;
}

static void save_maps(struct daemon *daemon)
{
	list_for_each(link, &daemon->disks)
		remembered_save(&container_of(link, struct disk, link)->remembered);
	list_for_each(link, &daemon->bases)
		remembered_save(&container_of(link, struct base, link)->remembered);
	run_while(daemon, storing);
}

/* A flush covers only writes that have completed, so the commands end first. */
static void begin_drain(struct daemon *daemon)
{
	lab_stop(daemon->lab);
	disconnect(daemon);
	list_for_each(link, &daemon->disks)
		disk_drain(container_of(link, struct disk, link));
}

static bool report_drain(const struct daemon *daemon)
{
	bool safe = !daemon->retirement.lost_data && lab_drained(daemon->lab);

	list_for_each(link, &daemon->disks)
		safe &= disk_drained(container_of(link, struct disk, link));
	if (safe)
		log_limited(&(struct log_limit){ 0 }, "stopped; all data is stored");
	return safe;
}

/*
 * The reload's worker may still use the confs, the bases and the disks, so nothing can be closed or
 * freed. Once the data is stored, the process ends as if it had been killed.
 */
static _Noreturn void stop_despite_reload(struct daemon *daemon)
{
	log_limited(&(struct log_limit){ 0 },
		    "the reload is given up unfinished; a file system may have stalled");
	reload_abandon(daemon->reload);
	begin_drain(daemon);
	run_while(daemon, draining);
	report_drain(daemon);
	_exit(EXIT_FAILURE);
}

bool daemon_serve(struct daemon *daemon)
{
	run_while(daemon, serving);
	if (daemon->reload)
		stop_despite_reload(daemon);
	stop_copying(daemon);
	begin_drain(daemon);
	bases_drain(&daemon->bases);
	lab_drain(daemon->lab);
	run_while(daemon, lab_is_busy);
	run_while(daemon, storing);
	save_maps(daemon);
	return report_drain(daemon);
}

void daemon_close(struct daemon *daemon)
{
	http_stop(daemon->http);
	while (http_busy(daemon->http))
		loop_turn(daemon->loop, true);
	http_destroy(daemon->http);
	lab_stop(daemon->lab);
	if (daemon->cache)
		run_while(daemon, lab_is_busy);
	if (daemon->cache && net_busy(daemon->net))
		disconnect(daemon);
	if (daemon->control) {
		control_stop(daemon->control);
		while (control_busy(daemon->control))
			loop_turn(daemon->loop, true);
		control_destroy(daemon->control);
	}
	net_destroy(daemon->net);
	list_for_each(link, &daemon->disks) {
		struct disk *disk = container_of(link, struct disk, link);

		disk_end_trace(disk);
		if (disk->lun) {
			scsi_withdraw_lun(disk->lun);
			scsi_destroy_lun(disk->lun);
		}
	}
	if (daemon->scsi)
		scsi_destroy(daemon->scsi);
	recorder_destroy(daemon->recorder);
	if (daemon->nic)
		nic_destroy(daemon->nic);
	if (daemon->cache)
		cache_destroy(daemon->cache);
	loop_destroy(daemon->loop);
	lab_destroy(daemon->lab);
	list_for_each(link, &daemon->disks)
		disk_destroy(container_of(link, struct disk, link));
	bases_destroy(&daemon->bases);
	spindles_destroy(&daemon->spindles);
	if (daemon->signal_fd >= 0)
		close(daemon->signal_fd);
	conf_destroy(daemon->conf);
}
