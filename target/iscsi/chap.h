/* CHAP (RFC 1994; RFC 7143, section 12.1.3): its arithmetic, and the target's side of it. */
#pragma once

#include "target/iscsi/text.h"

enum { CHAP_MAX_RESPONSE_BYTES = 32, CHAP_MAX_CHALLENGE_BYTES = 1024 };

/* The values of CHAP_A. */
enum chap_algorithm { CHAP_MD5 = 5, CHAP_SHA1, CHAP_SHA256, CHAP_SHA3_256 };

struct chap_challenge {
	enum chap_algorithm algorithm;
	uint8_t id;
	size_t bytes;
	uint8_t data[CHAP_MAX_CHALLENGE_BYTES];
};

/* Returns the response's length; 0 if the algorithm is unknown or forbidden on this system. */
size_t chap_response(const struct chap_challenge *challenge, const char *secret,
		     uint8_t response[CHAP_MAX_RESPONSE_BYTES]);

/* Each of these returns NULL, or why the login must be refused. */

/* Takes the first usable algorithm of a CHAP_A list, and adds a fresh challenge to `reply`. */
const char *chap_challenge(struct chap_challenge *ours, const char *algorithms, struct text *reply);
/* Checks CHAP_N and CHAP_R. */
const char *chap_verify(const struct chap_challenge *ours, const char *user, const char *secret,
			const struct text *request);
/* Answers the initiator's own challenge, if it sent one. `user` is NULL if there is no answer. */
const char *chap_prove(const struct chap_challenge *ours, const char *user, const char *secret,
		       const struct text *request, struct text *reply);
