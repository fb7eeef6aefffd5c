/* The readers of other tools' traces, their detection, and the layers that unpack them. */
#include "tests/fuzz/trace_rig.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	trace_rig_read(data, size, (struct trace_options){ .skip_bad = size % 2 });
	trace_rig_read(data, size,
		       (struct trace_options){ .format = 1 + size % (TRACE_FORMAT_COUNT - 1),
					       .skip_bad = true });
	return 0;
}
