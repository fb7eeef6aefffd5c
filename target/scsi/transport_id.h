/* An initiator port as SCSI commands spell it: "NAME,i,0xISID" (SPC-4 7.6.4.6). */
#pragma once

#include "target/scsi/reservation.h"

enum { MAX_TRANSPORT_ID_BYTES = 248 };

/* Fills `out`, and returns how many of its bytes count. */
size_t transport_id_format(uint8_t out[MAX_TRANSPORT_ID_BYTES], const struct port *port);
/* False unless the bytes name exactly one iSCSI initiator port. */
bool transport_id_parse(const uint8_t *data, size_t size_bytes, struct port *port);
