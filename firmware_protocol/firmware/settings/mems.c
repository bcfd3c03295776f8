/* Three couplers on MEMS: ideal comb drives, calibrated ones, and stepping motors. */
#include "examples.h"

/* The form of a calibration: steps against level. These numbers are made up. */
static const struct fca_point calibration[] = {{0, 0}, {100, 1200}, {400, 2300}, {900, 3600}};

#define CALIBRATED_COMB                                                                            \
    {.kind = FCA_MEMS_DRIVE, .step_pm = 200000, .travel = 900, .max_speed = 5000,                  \
     .homing_speed = 5000, .table = calibration,                                                   \
     .points = sizeof calibration / sizeof *calibration, .ceiling = 3600, .slew = 40}

const char fca_name[] = "fca-mems 1";
const struct fca_axis fca_axes[] = {
    COMB_DRIVE, COMB_DRIVE, CALIBRATED_COMB, CALIBRATED_COMB, INCHWORM, INCHWORM,
};
const uint8_t fca_axis_count = sizeof fca_axes / sizeof *fca_axes;
