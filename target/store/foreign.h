/* Images of other programs, which would be destroyed if they were served as raw disks. */
#pragma once

#include "target/store/backing.h"

/* The format as qemu-img names it, or NULL. It blocks. */
const char *foreign_format(const struct backing *backing);
/* The same, from an image's first 512 bytes. */
const char *foreign_format_of(const void *start);
