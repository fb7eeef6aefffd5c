/* A disk on Ceph is served only under its lease, and forgotten once its lock is lost. For the loop.
 */
#pragma once

#include "target/disk/disk.h"

/* For scsi_lun_config, with the disk's state as context. */
enum scsi_readiness fencing_readiness(void *context);
/* Starts to watch a disk that is on offer. It does nothing for one that needs no lease. */
void fencing_start(struct disk *disk);
void fencing_stop(struct disk *disk);
