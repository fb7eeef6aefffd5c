#include "tools/study/sharing.h"

#include "cache/list.h"
#include "tools/study/figures.h"

enum { PRINTED_DISKS = 12 };

bool sharing_add(struct map *sets, uint64_t disks)
{
	struct sharing_set *set = map_put(sets, &disks, NULL);

	if (set)
		set->contents++;
	return set;
}

json_t *sharing_json(const struct map *sets, size_t disk_count)
{
	uint64_t common[SHARING_MAX_DISKS][SHARING_MAX_DISKS] = { 0 };
	size_t count = MIN(disk_count, SHARING_MAX_DISKS), cursor = 0;
	json_t *rows = json_array();

	for (const struct sharing_set *set; (set = map_next(sets, &cursor));)
		for (uint64_t a = set->disks; a; a &= a - 1)
			for (uint64_t b = set->disks; b; b &= b - 1)
				common[__builtin_ctzll(a)][__builtin_ctzll(b)] += set->contents;
	for (size_t a = 0; a < count; a++) {
		json_t *row = json_array();

		for (size_t b = 0; b < count; b++)
			row = figure_append(row, figure_count(common[a][b]));
		rows = figure_append(rows, row);
	}
	return rows;
}

static json_int_t cell(const json_t *matrix, size_t row, size_t column)
{
	return json_integer_value(json_array_get(json_array_get(matrix, row), column));
}

void sharing_print(const json_t *matrix, const json_t *disks)
{
	size_t count = MIN(json_array_size(matrix), PRINTED_DISKS);

	if (count < 2)
		return;
	printf("\nShare of each row's contents that the column has too, zeros aside\n   ");
	for (size_t column = 0; column < count; column++)
		printf("%7zu", column + 1);
	for (size_t row = 0; row < count; row++) {
		printf("\n%3zu", row + 1);
		for (size_t column = 0; column < count; column++)
			printf("%7s",
			       SHARE_TEXT(cell(matrix, row, column), cell(matrix, row, row)));
		printf("  %s", figure_text(json_array_get(disks, row), "name"));
	}
	putchar('\n');
	if (json_array_size(disks) > count)
		printf("These are the first %zu of %zu; --json compares up to %d.\n", count,
		       json_array_size(disks), SHARING_MAX_DISKS);
}
