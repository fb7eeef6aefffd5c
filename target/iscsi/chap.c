#include "target/iscsi/chap.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>

static const EVP_MD *hash_of(enum chap_algorithm algorithm)
{
	switch (algorithm) {
	case CHAP_MD5:
		return EVP_md5();
	case CHAP_SHA1:
		return EVP_sha1();
	case CHAP_SHA256:
		return EVP_sha256();
	case CHAP_SHA3_256:
		return EVP_sha3_256();
	}
	return NULL;
}

size_t chap_response(const struct chap_challenge *challenge, const char *secret,
		     uint8_t response[CHAP_MAX_RESPONSE_BYTES])
{
	const EVP_MD *hash = hash_of(challenge->algorithm);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	unsigned bytes = 0;
	bool done = hash && context && EVP_DigestInit_ex(context, hash, NULL) &&
		    EVP_DigestUpdate(context, &challenge->id, sizeof(challenge->id)) &&
		    EVP_DigestUpdate(context, secret, strlen(secret)) &&
		    EVP_DigestUpdate(context, challenge->data, challenge->bytes) &&
		    EVP_DigestFinal_ex(context, response, &bytes);

	EVP_MD_CTX_free(context);
	return done ? bytes : 0;
}

/* A trial run shows whether the algorithm works here, and how long its challenge should be. */
static bool choose_algorithm(struct chap_challenge *ours, const char *algorithms)
{
	uint8_t trial[CHAP_MAX_RESPONSE_BYTES];
	char item[16];
	uint32_t number;

	ours->bytes = 0;
	while (!ours->bytes && text_next_item(&algorithms, item, sizeof(item))) {
		if (!text_parse_number(item, &number))
			continue;
		ours->algorithm = number;
		ours->bytes = chap_response(ours, "", trial);
	}
	return ours->bytes;
}

const char *chap_challenge(struct chap_challenge *ours, const char *algorithms, struct text *reply)
{
	if (!choose_algorithm(ours, algorithms))
		return "it offers no CHAP algorithm among MD5, SHA-1, SHA-256 and SHA3-256";
	if (RAND_bytes(&ours->id, sizeof(ours->id)) != 1 ||
	    RAND_bytes(ours->data, (int)ours->bytes) != 1)
		return "there are no random bytes for a CHAP challenge";
	/* iPXE hashes as it parses, so it needs this order. */
	text_add_number(reply, "CHAP_A", ours->algorithm);
	text_add_number(reply, "CHAP_I", ours->id);
	text_add_binary(reply, "CHAP_C", ours->data, ours->bytes);
	return NULL;
}

static bool response_is(const struct chap_challenge *ours, const char *secret, const char *value)
{
	uint8_t given[CHAP_MAX_RESPONSE_BYTES], right[CHAP_MAX_RESPONSE_BYTES];
	size_t bytes = chap_response(ours, secret, right);

	return bytes && text_parse_binary(value, given, sizeof(given)) == bytes &&
	       !CRYPTO_memcmp(given, right, bytes);
}

const char *chap_verify(const struct chap_challenge *ours, const char *user, const char *secret,
			const struct text *request)
{
	const char *name = text_find(request, "CHAP_N");
	const char *response = text_find(request, "CHAP_R");

	if (!name || !response)
		return "it did not answer the CHAP challenge";

	/* Hashed first, so that the time taken does not tell whether the user exists. */
	bool knows_secret = response_is(ours, secret, response);

	if (strcmp(name, user) != 0)
		return "wrong CHAP user name";
	return knows_secret ? NULL : "wrong CHAP secret";
}

const char *chap_prove(const struct chap_challenge *ours, const char *user, const char *secret,
		       const struct text *request, struct text *reply)
{
	const char *id = text_find(request, "CHAP_I");
	const char *data = text_find(request, "CHAP_C");
	struct chap_challenge theirs = { .algorithm = ours->algorithm };
	uint8_t response[CHAP_MAX_RESPONSE_BYTES];
	uint32_t number;

	if (!id && !data)
		return NULL;
	if (!user)
		return "it asks for mutual CHAP, but no mutual-user is set";
	theirs.bytes = data ? text_parse_binary(data, theirs.data, sizeof(theirs.data)) : 0;
	if (!theirs.bytes || !id || !text_parse_number(id, &number) || number > UINT8_MAX)
		return "its CHAP challenge is malformed";
	if (theirs.bytes == ours->bytes && !memcmp(theirs.data, ours->data, ours->bytes))
		return "it reflected the target's own CHAP challenge";
	if (response_is(ours, secret, text_find(request, "CHAP_R")))
		return "one CHAP secret serves both directions";
	theirs.id = (uint8_t)number;

	size_t bytes = chap_response(&theirs, secret, response);

	if (!bytes)
		return "the CHAP response could not be computed";
	text_add(reply, "CHAP_N", user);
	text_add_binary(reply, "CHAP_R", response, bytes);
	return NULL;
}
