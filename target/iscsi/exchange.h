/* A request and its reply, in Login or Text PDUs. Either may be split anywhere with the C bit. */
#pragma once

#include "target/iscsi/text.h"

/* Zero it once. */
struct exchange {
	struct text request, reply;
	size_t replied_bytes;
};

/* Adds a PDU's data to the request. 0, -E2BIG, -ENOMEM, or -EINVAL while a reply is unfinished. */
int exchange_gather(struct exchange *exchange, const void *data, size_t bytes);
/* Once the request is whole: makes room for a reply. 0, -ENOMEM, or -EINVAL if it is malformed. */
int exchange_begin_reply(struct exchange *exchange, size_t capacity_bytes);
/* Whether some of a reply is still to be taken. */
bool exchange_replying(const struct exchange *exchange);
/* The next part of the reply, which is valid until the exchange is reset. */
const char *exchange_take(struct exchange *exchange, size_t limit_bytes, size_t *bytes);
/* Frees everything, ready for another request. */
void exchange_reset(struct exchange *exchange);
