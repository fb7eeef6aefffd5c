/* What `[server] http` serves: the status page, its figures, and the metrics. */
#pragma once

#include "target/admin/http.h"

/* Their context is the daemon. */
extern const struct http_route monitor_routes[];
