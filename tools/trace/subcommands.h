/* The subcommands of `deja trace`, called as those in tools/commands.h are. */
#pragma once

#include "tools/commands.h"

/* X(name, function, summary) */
#define TRACE_COMMANDS(X)                                                \
	X("stats", trace_stats_main, "Describe the workload in a trace") \
	X("dump", trace_dump_main, "Print each record of a trace")       \
	X("export", trace_export_main, "Convert a trace to CSV, JSON lines, FIU or libCacheSim")

TRACE_COMMANDS(DECLARE_COMMAND)
