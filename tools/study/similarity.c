/* deja similarity */
#include <errno.h>
#include <string.h>

#include "tools/commands.h"
#include "tools/study/figures.h"
#include "tools/study/images.h"
#include "tools/study/sharing.h"
#include "tools/trace/input.h"

static const char help[] =
	"Usage: deja similarity [OPTIONS] IMAGE...\n\n"
	"Tells how much raw disk images or block devices share, and how large a cache would\n"
	"hold them. It only reads them.\n\n"
	"  --block SIZE  compare in blocks of 4096 (default) or 512 bytes\n"
	"  --raw         read a file as it is, even if it looks like qcow2 or the like\n"
	"  --json        print the figures as JSON\n";

#define IMAGE_COLUMNS "%12s%12s%12s%12s  %s\n"

static void print_images(const json_t *list, uint64_t block_bytes)
{
	printf("\n" IMAGE_COLUMNS, "Size", "Data", "Distinct", "Only here", "Image");
	for (size_t i = 0; i < json_array_size(list); i++) {
		const json_t *image = json_array_get(list, i);
		uint64_t data = figure_get(image, "blocks") - figure_get(image, "zero_blocks");

		printf(IMAGE_COLUMNS, SIZE_TEXT(figure_get(image, "bytes")),
		       SIZE_TEXT(data * block_bytes),
		       SIZE_TEXT(figure_get(image, "distinct_contents") * block_bytes),
		       SIZE_TEXT(figure_get(image, "own_contents") * block_bytes),
		       figure_text(image, "name"));
	}
}

static void print_text(const json_t *result)
{
	uint64_t block_bytes = figure_get(result, "block_bytes");
	uint64_t zeros = figure_get(result, "zero_blocks");
	uint64_t data = figure_get(result, "blocks") - zeros;
	uint64_t contents = figure_get(result, "distinct_contents");
	uint64_t cache_bytes = figure_get(result, "cache_bytes");

	printf("Data      %s, beside %s of zeros\n", SIZE_TEXT(data * block_bytes),
	       SIZE_TEXT(zeros * block_bytes));
	if (data)
		printf("Distinct  %s: %s of the data is duplicate, %.2f copies of each content\n",
		       SIZE_TEXT(contents * block_bytes), SHARE_TEXT(data - contents, data),
		       figure_real(result, "static_similarity"));
	printf("Cache     %s holds all the data, metadata included; indexed by address, %s\n",
	       SIZE_TEXT(cache_bytes), SIZE_TEXT(figure_get(result, "address_cache_bytes")));
	if (figure_get(result, "cache_with_zeros_bytes") > cache_bytes)
		printf("          %s if the zeros are read too\n",
		       SIZE_TEXT(figure_get(result, "cache_with_zeros_bytes")));
	print_images(json_object_get(result, "images"), block_bytes);
	sharing_print(json_object_get(result, "common_contents"),
		      json_object_get(result, "images"));
}

static int compare(struct trace_input *messages, struct images *images, char **paths, bool json)
{
	const struct image *failed;
	const char *fault;
	json_t *result;

	for (uint32_t i = 0; i < images->count; i++)
		images->list[i].path = paths[i];
	fault = images_read(images, &failed);
	if (fault)
		return trace_input_fail(messages, EXIT_FAILURE, "%s: %s", failed->path, fault);
	result = images_json(images);
	if (!result)
		return trace_input_fail(messages, EXIT_FAILURE, "%s", strerror(ENOMEM));
	(json ? figure_print : print_text)(result);
	json_decref(result);
	return EXIT_SUCCESS;
}

int similarity_command(int argc, char **argv)
{
	static const struct option options[] = { { "block", required_argument, NULL, 'b' },
						 { "raw", no_argument, NULL, 'r' },
						 { "json", no_argument, NULL, 'j' },
						 { "help", no_argument, NULL, 'h' },
						 { 0 } };
	struct trace_input messages = { .command = "deja similarity" };
	struct images images = { 0 };
	uint64_t block_bytes = TRACE_BLOCK_BYTES;
	bool json = false;
	int status;

	for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (option == 'h')
			return fputs(help, stdout) == EOF;
		if (option == '?')
			return trace_input_option(&messages, option, NULL);
		json |= option == 'j';
		images.raw |= option == 'r';
		if (option == 'b' &&
		    (!conf_parse_size(optarg, &block_bytes) ||
		     (block_bytes != TRACE_BLOCK_BYTES && block_bytes != TRACE_SECTOR_BYTES)))
			return trace_input_fail(&messages, EXIT_USAGE,
						"--block: '%s' should be 4096 or 512", optarg);
	}
	if (optind == argc)
		return trace_input_fail(&messages, EXIT_USAGE, "name one or more disk images");
	images.block_bytes = (uint32_t)block_bytes;
	images.count = (uint32_t)(argc - optind);
	images.list = calloc(images.count, sizeof(*images.list));
	status = images.list ? compare(&messages, &images, argv + optind, json)
			     : trace_input_fail(&messages, EXIT_FAILURE, "%s", strerror(ENOMEM));
	map_clear(&images.contents);
	free(images.list);
	return status;
}
