/* What the control socket can be asked. Their context is the struct daemon. */
#pragma once

#include "target/admin/control.h"

extern const struct control_command admin_commands[];
