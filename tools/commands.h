/*
 * The subcommands of `deja`. Each gets "deja NAME" as argv[0], for getopt's messages, answers
 * --help itself, and returns the exit status: EXIT_SUCCESS, EXIT_FAILURE or EXIT_USAGE.
 */
#pragma once

#include <stdlib.h>

enum { EXIT_USAGE = 2 };

/* X(name, function, summary) */
#define DEJA_COMMANDS(X)                                                                    \
	X("stats", stats_command, "Show what the running daemon's cache has saved")         \
	X("top", top_command, "Watch what the running daemon's LUNs are doing")             \
	X("overlay", overlay_command, "Look at, export or move an overlay file")            \
	X("status", status_command, "Show the running daemon's LUNs, and who is connected") \
	X("reload", reload_command, "Have the running daemon apply its changed config")     \
	X("lab", lab_command, "Manage the machines and images of a lab")                    \
	X("import-tgt", import_tgt_command, "Turn tgt's targets.conf into a config")        \
	X("index", index_command, "Have the running daemon fill its remembered maps")       \
	X("bench", bench_command, "Load an iSCSI target and measure it")                    \
	X("report", report_command, "Make a page on what a cache does for a trace")         \
	X("replay", replay_command, "Send a trace to an iSCSI target")                      \
	X("similarity", similarity_command, "Tell how much disk images share")              \
	X("trace", trace_command, "Print, convert or study block traces")                   \
	X("sim", sim_command, "Run the cache on a trace, under many settings")

#define DECLARE_COMMAND(name, function, summary) int function(int argc, char **argv);
DEJA_COMMANDS(DECLARE_COMMAND)
