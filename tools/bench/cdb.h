/* The few SCSI commands that the load generator sends and the null target answers (SBC-3). */
#pragma once

#include <stdint.h>

enum {
	CDB_TEST_UNIT_READY = 0x00,
	CDB_READ_CAPACITY_10 = 0x25,
	CDB_READ_10 = 0x28,
	CDB_WRITE_10 = 0x2a,
	CDB_SYNCHRONIZE_CACHE_10 = 0x35,
	CDB_READ_16 = 0x88,
	CDB_WRITE_16 = 0x8a,
	CDB_SERVICE_ACTION_IN_16 = 0x9e,
	CDB_ACTION_READ_CAPACITY = 0x10,
};

/* Fields are big-endian. */
union cdb {
	uint8_t bytes[16];
	uint8_t opcode;
	struct __attribute__((packed)) {
		uint8_t opcode, flags;
		uint32_t lba;
		uint8_t group;
		uint16_t length;
	} ten;
	struct __attribute__((packed)) {
		uint8_t opcode, flags;
		uint64_t lba;
		uint32_t length;
	} sixteen;
};

struct capacity_10 {
	uint32_t last_lba;
	uint32_t sector_bytes;
};

struct capacity_16 {
	uint64_t last_lba;
	uint32_t sector_bytes;
	uint8_t rest[20];
};
