/* Three couplers on screw stages. */
#include "examples.h"

const char fca_name[] = "fca-stage 1";
const struct fca_axis fca_axes[] = {
    SCREW_STAGE, SCREW_STAGE, SCREW_STAGE, SCREW_STAGE, SCREW_STAGE, SCREW_STAGE,
};
const uint8_t fca_axis_count = sizeof fca_axes / sizeof *fca_axes;
