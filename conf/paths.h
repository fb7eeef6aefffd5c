/* Where the daemon keeps its things unless told. `deja` must look in the same place. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#define CONF_CONTROL_NAME "control.sock"

/* The folder of the default control socket. */
void conf_runtime_folder(char path[PATH_MAX]);
/* False if the user has no home folder. */
bool conf_state_folder(char path[PATH_MAX]);
/* False if the folder exists and another user could put a socket there. */
bool conf_folder_is_private(const char *path);
