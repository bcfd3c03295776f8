/* The portable core of a stage controller: all that a board or a settings file needs to know. */
#ifndef FCA_H
#define FCA_H

#include <stdbool.h>
#include <stdint.h>

#define FCA_MAX_AXES 8

/* The rate at which the board calls fca_tick, and so the highest step rate. */
#ifndef FCA_TICK_HZ
#define FCA_TICK_HZ 32000
#endif
#if FCA_TICK_HZ % 1000 || FCA_TICK_HZ < 1000 || FCA_TICK_HZ > 64000
#error "FCA_TICK_HZ must be a multiple of 1000, up to 64000"
#endif

/* What the settings file defines. In every mask, bit n stands for axis n. */

/* The last two are steppers that turn: between end stops, and without any. */
enum fca_kind { FCA_STEPPER, FCA_MEMS_DRIVE, FCA_MEMS_STEPPER, FCA_ROTARY, FCA_ENDLESS };

struct fca_point {
    uint16_t position; /* steps */
    uint16_t level;
};

struct fca_axis {
    enum fca_kind kind;
    uint32_t step_pm;      /* picometres, if it is linear */
    uint32_t step_ndeg;    /* nanodegrees, if it turns */
    int32_t travel;        /* steps; the soft limits are 0 and this. FCA_ENDLESS: of one turn */
    uint16_t max_speed;    /* steps/s; up to FCA_TICK_HZ */
    uint16_t homing_speed; /* steps/s; up to max_speed */

    /* Axes on the step output */
    uint32_t acceleration; /* steps/s^2; 0 for no ramp, else one that lasts at most 60 s */
    uint16_t pull_off;     /* steps from the home switch to 0; at least the way to brake */
    bool reversed;         /* the direction output is low for rising positions */
    bool normally_open;    /* its switches close when they trip, so a broken wire goes unseen */

    /* FCA_MEMS_DRIVE */
    const struct fca_point *table; /* from {0, 0}, rising in both columns */
    uint8_t points;
    uint16_t ceiling; /* the level is never higher; the travel is shortened to fit */
    uint16_t slew;    /* largest change of the level in a millisecond */
};

extern const char fca_name[]; /* 1 to 32 printable ASCII characters */
extern const struct fca_axis fca_axes[];
extern const uint8_t fca_axis_count;

/* What the board calls. */

#define FCA_BAD_IDENTITY 0xFF

/* Call before the tick starts. Gives 0 when ready; else the number, from 1, of an axis whose
 * settings break a rule above, or FCA_BAD_IDENTITY for the name or the number of axes. */
uint8_t fca_start(void);

/* Call from a timer interrupt. Gives the mask of the axes that are to make one step now. */
uint8_t fca_tick(void);

/* Call from the main loop, several times a millisecond. It never waits. */
void fca_poll(void);

/* What the board defines. None of these may wait. */

struct fca_inputs {
    uint8_t home, far; /* masks of the tripped switches at either end */
    uint8_t stalled;   /* mask */
    uint8_t emergency; /* 1 while pressed */
    uint8_t notices;   /* bit 0: a driver is hot; bit 1: the supply is off */
};

int hal_receive(void);                            /* the next byte, or -1 */
uint8_t hal_room(void);                           /* bytes that hal_send can queue; up to 255 */
void hal_send(const uint8_t *data, uint8_t size); /* never more than there is room for */
struct fca_inputs hal_inputs(void);
void hal_direction(uint8_t axis, bool high);
void hal_enable(bool on); /* the power stages of the step outputs */
void hal_level(uint8_t axis, uint16_t level);
void hal_lock(void); /* hold off fca_tick; never nested */
void hal_unlock(void);

#endif
