/* All axes as one machine: moves, homing, switches and latched faults. `n` is the axis. */
#ifndef FCA_AXES_H
#define FCA_AXES_H

#include "fca.h"

enum fault {
    FAULT_STOPPED = 1,
    FAULT_WATCHDOG = 2,
    FAULT_LIMIT = 4,
    FAULT_STALL = 8,
    FAULT_HOMING = 16,
    FAULT_EMERGENCY = 32
};

struct axes_state {
    uint8_t faults, fault_axes, latch_count, notices, moving, homed;
};

const struct axes_state *axes_state(void);
uint8_t axes_start(void); /* as fca_start */
void axes_advance(uint8_t milliseconds);
void axes_home(uint8_t n);
void axes_assume(uint8_t n, int32_t position); /* only a stepping axis at rest */
void axes_drop_assumed(void);
void axes_move(uint8_t n, int32_t target, uint32_t speed);
void axes_latch(enum fault fault); /* and brake every axis */
bool axes_clear(void);             /* false while the emergency input is active */
int32_t axes_position(uint8_t n);
int32_t axes_minimum(uint8_t n);
int32_t axes_maximum(uint8_t n);
bool axes_turns(uint8_t n);
uint32_t axes_step(uint8_t n); /* picometres or nanodegrees */

#endif
