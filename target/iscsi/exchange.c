#include "target/iscsi/exchange.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/param.h>

#include "target/iscsi/bounds.h"

static int reserve(struct text *text, size_t capacity_bytes)
{
	char *data = realloc(text->data, capacity_bytes);

	if (!data)
		return -ENOMEM;
	text->data = data;
	text->capacity_bytes = capacity_bytes;
	return 0;
}

int exchange_gather(struct exchange *exchange, const void *data, size_t bytes)
{
	struct text *request = &exchange->request;

	if (!bytes)
		return 0;
	if (exchange_replying(exchange))
		return -EINVAL;
	if (request->bytes + bytes > ISCSI_TEXT_BYTES)
		return -E2BIG;
	if (reserve(request, request->bytes + bytes))
		return -ENOMEM;
	text_append(request, data, bytes);
	return 0;
}

int exchange_begin_reply(struct exchange *exchange, size_t capacity_bytes)
{
	struct text_pair pair;
	size_t at_bytes = 0;
	int found;

	do
		found = text_next(&exchange->request, &at_bytes, &pair);
	while (found > 0);
	exchange->reply.bytes = 0;
	exchange->reply.overflowed = false;
	return found < 0 ? found : reserve(&exchange->reply, capacity_bytes);
}

bool exchange_replying(const struct exchange *exchange)
{
	return exchange->replied_bytes < exchange->reply.bytes;
}

const char *exchange_take(struct exchange *exchange, size_t limit_bytes, size_t *bytes)
{
	*bytes = MIN(limit_bytes, exchange->reply.bytes - exchange->replied_bytes);
	exchange->replied_bytes += *bytes;
	return *bytes ? exchange->reply.data + exchange->replied_bytes - *bytes : NULL;
}

void exchange_reset(struct exchange *exchange)
{
	free(exchange->request.data);
	free(exchange->reply.data);
	*exchange = (struct exchange){ 0 };
}
