/* Three couplers on endless rings. */
#include "examples.h"

const char fca_name[] = "fca-rings 1";
const struct fca_axis fca_axes[] = {ENDLESS_RING, ENDLESS_RING, ENDLESS_RING};
const uint8_t fca_axis_count = sizeof fca_axes / sizeof *fca_axes;
