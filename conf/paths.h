/* Where the daemon keeps its things unless told. `deja` must look in the same place. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/*
 * With port 0, the default control socket; else that of a daemon which found the default taken.
 * False if it is not to be trusted, because its folder is open to other users.
 */
bool conf_control_path(uint16_t port, char path[PATH_MAX]);
/* False if the user has no home folder. */
bool conf_state_folder(char path[PATH_MAX]);
