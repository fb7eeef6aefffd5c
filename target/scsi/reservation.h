/* Inside the SCSI layer: who has reserved a LUN, and whom that shuts out (SPC-4 5.13). */
#pragma once

#include "target/scsi/scsi.h"

enum {
	PORT_NAME_BYTES = 224, /* with the NUL */
	MAX_REGISTRATIONS = 256,
};

/* An initiator port. Unlike a nexus, it outlasts a session. */
struct port {
	uint8_t isid[6];
	char name[PORT_NAME_BYTES];
};

enum reservation_type {
	RESERVATION_NONE = 0,
	WRITE_EXCLUSIVE = 1,
	EXCLUSIVE_ACCESS = 3,
	WRITE_EXCLUSIVE_REGISTRANTS_ONLY = 5,
	EXCLUSIVE_ACCESS_REGISTRANTS_ONLY = 6,
	WRITE_EXCLUSIVE_ALL_REGISTRANTS = 7,
	EXCLUSIVE_ACCESS_ALL_REGISTRANTS = 8,
};

/* What a command needs of a reserved LUN. */
enum access {
	ACCESS_WRITE,  /* conflicts with any reservation of another */
	ACCESS_READ,   /* passes the write exclusive types */
	ACCESS_STATUS, /* passes any persistent reservation, but not RESERVE */
	ACCESS_ANY,    /* passes all, or the command applies rules of its own */
};

struct registration {
	uint64_t key;
	struct port port;
	bool all_target_ports;
	bool holder; /* never set under the all registrants types */
};

/* A LUN's persistent reservations. One allocation; free() it. */
struct reservations {
	uint32_t generation;
	enum reservation_type type;
	bool aptpl;
	unsigned count;
	struct registration registrations[];
};

static inline bool type_is_valid(unsigned type)
{
	return type == WRITE_EXCLUSIVE || type == EXCLUSIVE_ACCESS ||
	       (type >= WRITE_EXCLUSIVE_REGISTRANTS_ONLY &&
		type <= EXCLUSIVE_ACCESS_ALL_REGISTRANTS);
}

static inline bool type_admits_registrants(enum reservation_type type)
{
	return type >= WRITE_EXCLUSIVE_REGISTRANTS_ONLY;
}

static inline bool type_is_held_by_all(enum reservation_type type)
{
	return type >= WRITE_EXCLUSIVE_ALL_REGISTRANTS;
}

bool port_equals(const struct port *a, const struct port *b);

/* Empty, with room for so many registrations. NULL when out of memory. */
struct reservations *reservations_create(unsigned room);
/* NULL if the port is not registered. */
struct registration *reservations_find(struct reservations *state, const struct port *port);
/* NULL without a reservation, and under the all registrants types. */
struct registration *reservations_holder(struct reservations *state);
bool reservations_held_by(const struct reservations *state, const struct registration *who);
bool reservation_conflicts(const struct scsi_lun *lun, const struct scsi_nexus *nexus,
			   enum access access);

/* The bytes that scsi_lun_restore() reads; free() them. NULL when out of memory. */
void *reservations_encode(const struct reservations *state, size_t *size_bytes);
