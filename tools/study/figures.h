/*
 * Results are built as JSON, and text and pages are made from that, so they cannot disagree.
 * Each constructor returns a new value, or NULL when out of memory.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "conf/value.h"

json_t *figure_count(uint64_t count);
/* null if `whole` is 0. */
json_t *figure_ratio(uint64_t part, uint64_t whole);
/* Any bytes, with control characters and what is not UTF-8 as \xNN. */
json_t *figure_name(const char *name);
/* Takes both. Returns the array, or NULL if either is NULL or memory runs out. */
json_t *figure_append(json_t *array, json_t *value);
/* Likewise, adds the members of `more` to `object`. */
json_t *figure_merge(json_t *object, json_t *more);

/* 0 and "" for what is missing. */
uint64_t figure_get(const json_t *object, const char *key);
double figure_real(const json_t *object, const char *key);
const char *figure_text(const json_t *object, const char *key);

/* Prints to standard output, whose errors main() reports. */
void figure_print(const json_t *value);

enum { FIGURE_TEXT_BYTES = 32 };

const char *figure_format_count(uint64_t count, char text[FIGURE_TEXT_BYTES]);
const char *figure_format_share(double part, double whole, char text[FIGURE_TEXT_BYTES]);

/* For people. Each expands to text that lasts to the end of the enclosing block. */
#define COUNT_TEXT(count) figure_format_count(count, (char[FIGURE_TEXT_BYTES]){ 0 })
#define SIZE_TEXT(bytes) conf_format_size(bytes, (char[CONF_SIZE_TEXT_BYTES]){ 0 })
#define SHARE_TEXT(part, whole) \
	figure_format_share((double)(part), (double)(whole), (char[FIGURE_TEXT_BYTES]){ 0 })
