/* The wire layout of RFC 7143, section 11. Fields wider than a byte are big-endian. */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PDU_NO_TAG UINT32_C(0xffffffff)

enum {
	PDU_HEADER_BYTES = 48,
	PDU_DIGEST_BYTES = 4,
	PDU_ISID_BYTES = 6,
	PDU_LUN_BYTES = 8,
	PDU_MAX_AHS_BYTES = 255 * 4,
	PDU_LOGIN_SEGMENT_BYTES = 8192, /* also the limit until a peer declares its own */
};

enum pdu_opcode {
	PDU_NOP_OUT = 0x00,
	PDU_SCSI_COMMAND = 0x01,
	PDU_TASK_REQUEST = 0x02,
	PDU_LOGIN_REQUEST = 0x03,
	PDU_TEXT_REQUEST = 0x04,
	PDU_DATA_OUT = 0x05,
	PDU_LOGOUT_REQUEST = 0x06,
	PDU_NOP_IN = 0x20,
	PDU_SCSI_RESPONSE = 0x21,
	PDU_TASK_RESPONSE = 0x22,
	PDU_LOGIN_RESPONSE = 0x23,
	PDU_TEXT_RESPONSE = 0x24,
	PDU_DATA_IN = 0x25,
	PDU_LOGOUT_RESPONSE = 0x26,
	PDU_R2T = 0x31,
	PDU_ASYNC_MESSAGE = 0x32,
	PDU_REJECT = 0x3f,

	PDU_OPCODE_MASK = 0x3f,
	PDU_IMMEDIATE = 0x40,
};

enum pdu_flag {
	PDU_FINAL = 0x80,
	/* SCSI Command */
	PDU_READ = 0x40,
	PDU_WRITE = 0x20,
	PDU_ATTRIBUTE_MASK = 0x07,
	/* SCSI Response and Data-In */
	PDU_OVERFLOW = 0x04,
	PDU_UNDERFLOW = 0x02,
	PDU_HAS_STATUS = 0x01,
	/* Login and Text */
	PDU_TRANSIT = 0x80,
	PDU_CONTINUE = 0x40,
	PDU_STAGE_MASK = 0x03, /* the next stage; the current one is shifted */
	PDU_CURRENT_STAGE_SHIFT = 2,
	/* The function of a Task Management Request, or the reason for a Logout Request */
	PDU_FUNCTION_MASK = 0x7f,
};

enum pdu_attribute {
	PDU_UNTAGGED,
	PDU_SIMPLE,
	PDU_ORDERED,
	PDU_HEAD_OF_QUEUE,
	PDU_ACA,
};

enum pdu_stage { PDU_STAGE_SECURITY = 0, PDU_STAGE_OPERATIONAL = 1, PDU_STAGE_FULL_FEATURE = 3 };

/* Class << 8 | detail. Initiators give up on class 2, and try again on class 3. */
enum pdu_login_status {
	PDU_LOGIN_OK = 0x0000,
	PDU_LOGIN_INITIATOR_ERROR = 0x0200,
	PDU_LOGIN_AUTHENTICATION_FAILED = 0x0201,
	PDU_LOGIN_NOT_AUTHORIZED = 0x0202,
	PDU_LOGIN_NOT_FOUND = 0x0203,
	PDU_LOGIN_UNSUPPORTED_VERSION = 0x0205,
	PDU_LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
	PDU_LOGIN_MISSING_PARAMETER = 0x0207,
	PDU_LOGIN_UNSUPPORTED_SESSION_TYPE = 0x0209,
	PDU_LOGIN_NO_SUCH_SESSION = 0x020a,
	PDU_LOGIN_INVALID_REQUEST = 0x020b,
	PDU_LOGIN_TARGET_ERROR = 0x0300,
	PDU_LOGIN_UNAVAILABLE = 0x0301,
	PDU_LOGIN_OUT_OF_RESOURCES = 0x0302,
};

enum pdu_task_function {
	PDU_ABORT_TASK = 1,
	PDU_ABORT_TASK_SET,
	PDU_CLEAR_ACA,
	PDU_CLEAR_TASK_SET,
	PDU_LUN_RESET,
	PDU_WARM_RESET,
	PDU_COLD_RESET,
	PDU_TASK_REASSIGN,
};

enum pdu_task_response {
	PDU_FUNCTION_COMPLETE = 0,
	PDU_NO_SUCH_TASK = 1,
	PDU_NO_SUCH_LUN = 2,
	PDU_REASSIGNMENT_UNSUPPORTED = 4,
	PDU_FUNCTION_UNSUPPORTED = 5,
	PDU_FUNCTION_REJECTED = 255,
};

enum pdu_logout_reason { PDU_CLOSE_SESSION, PDU_CLOSE_CONNECTION, PDU_REMOVE_FOR_RECOVERY };
enum pdu_logout_response { PDU_LOGGED_OUT, PDU_NO_SUCH_CONNECTION, PDU_RECOVERY_UNSUPPORTED };

enum pdu_reject_reason {
	PDU_REJECT_DATA_DIGEST = 0x02,
	PDU_REJECT_PROTOCOL_ERROR = 0x04,
	PDU_REJECT_UNSUPPORTED = 0x05,
	PDU_REJECT_TOO_MANY_IMMEDIATE = 0x06,
	PDU_REJECT_INVALID_FIELD = 0x09,
};

/* The Basic Header Segment. Which member of each union applies depends on the opcode. */
struct pdu {
	uint8_t opcode;
	uint8_t flags;
	union {
		uint8_t response;
		uint8_t reject_reason;
		uint8_t version_max;
	};
	union {
		uint8_t status;
		uint8_t version_min; /* in a response, the active version */
	};
	uint8_t ahs_words;
	uint8_t data_length[3];
	union {
		uint8_t lun[PDU_LUN_BYTES];
		struct {
			uint8_t isid[PDU_ISID_BYTES];
			uint16_t tsih;
		};
	};
	uint32_t task_tag;
	union {
		uint32_t transfer_tag;
		uint32_t expected_bytes; /* SCSI Command */
		uint32_t referenced_tag; /* Task Management Request */
		uint16_t connection_id;	 /* Login and Logout Request */
	};
	union {
		uint32_t cmd_sn;
		uint32_t stat_sn;
	};
	union {
		uint32_t exp_stat_sn;
		uint32_t exp_cmd_sn;
	};
	union {
		uint8_t cdb[16];
		struct {
			union {
				uint32_t max_cmd_sn;
				uint32_t referenced_cmd_sn;
			};
			union {
				uint32_t data_sn; /* also R2TSN and ExpDataSN */
				uint16_t login_status;
			};
			uint32_t offset_bytes;
			union {
				uint32_t residual_bytes;
				uint32_t desired_bytes; /* R2T */
			};
		};
	};
};

_Static_assert(sizeof(struct pdu) == PDU_HEADER_BYTES, "the header has no padding");

static inline enum pdu_opcode pdu_opcode(const struct pdu *pdu)
{
	return pdu->opcode & PDU_OPCODE_MASK;
}

static inline uint32_t pdu_data_bytes(const struct pdu *pdu)
{
	return (uint32_t)(pdu->data_length[0] << 16 | pdu->data_length[1] << 8 |
			  pdu->data_length[2]);
}

static inline void pdu_set_data_bytes(struct pdu *pdu, uint32_t bytes)
{
	pdu->data_length[0] = (uint8_t)(bytes >> 16);
	pdu->data_length[1] = (uint8_t)(bytes >> 8);
	pdu->data_length[2] = (uint8_t)bytes;
}

static inline uint32_t pdu_ahs_bytes(const struct pdu *pdu)
{
	return pdu->ahs_words * 4u;
}

/* A data segment is padded with zeros to a multiple of four bytes. */
static inline uint32_t pdu_pad_bytes(uint32_t data_bytes)
{
	return -data_bytes & 3;
}

/* Serial number arithmetic (RFC 1982), on numbers in host order. */
static inline bool pdu_sn_before(uint32_t a, uint32_t b)
{
	return (int32_t)(a - b) < 0;
}
