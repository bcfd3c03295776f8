/* Kinds of axis to start from. Replace every number with that of your own stage. */
#ifndef FCA_EXAMPLES_H
#define FCA_EXAMPLES_H

#include "fca.h"

/* 200 full steps of 4 microsteps on a 2 mm screw: 50 mm at 25 mm/s and 0.2 m/s^2. */
#define SCREW_STAGE                                                                                \
    {.kind = FCA_STEPPER, .step_pm = 2500000, .travel = 20000, .max_speed = 10000,                 \
     .homing_speed = 4000, .acceleration = 80000, .pull_off = 400}

/* 200 full steps of 16 microsteps and a 4.5:1 belt: 0.025 deg a step, 90 deg/s and 360 deg/s^2. */
#define RING_DRIVE                                                                                 \
    .step_ndeg = 25000000, .max_speed = 3600, .homing_speed = 1200, .acceleration = 14400,         \
    .pull_off = 80
#define ENDLESS_RING {.kind = FCA_ENDLESS, .travel = 14400, RING_DRIVE}
#define LIMITED_RING {.kind = FCA_ROTARY, .travel = 13200, RING_DRIVE} /* 330 deg */

/* A stepping MEMS motor whose driver takes step and direction: 2 mm in steps of 2 um, no ramp. */
#define INCHWORM                                                                                   \
    {.kind = FCA_MEMS_STEPPER, .step_pm = 2000000, .travel = 1000, .max_speed = 2000,              \
     .homing_speed = 1000, .pull_off = 20}

/* A comb drive that would snap in at 245 um and full drive. The ceiling is at 90% of that. */
#define COMB_DRIVE                                                                                 \
    {.kind = FCA_MEMS_DRIVE, .step_pm = 200000, .travel = 1225, .max_speed = 5000,                 \
     .homing_speed = 5000, .table = (const struct fca_point[]){{0, 0}, {1225, 4095}},              \
     .points = 2, .ceiling = 3685, .slew = 40}

#endif
