/*
 * The control command behind `deja index`. Each call does a moment's work and says where the next
 * should go on, so a client that goes away leaves nothing running.
 *
 * {"luns": [NAME]} gives {"luns": [{"name", "size_bytes"}]}: of those, or of all if it names none.
 * {"lun": NAME, "offset_bytes": N} gives {"offset_bytes", "indexed_bytes"}.
 * An overlay's offsets run through its base first.
 */
#pragma once

#include "target/admin/control.h"

/* The context is the daemon. */
void index_run(void *context, struct control_call *call, const json_t *request);
