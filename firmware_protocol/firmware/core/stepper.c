#include "stepper.h"

#include "root.h"

#define TICKS_PER_MS (FCA_TICK_HZ / 1000)
#define LONGEST_RAMP_S 60 /* keeps `runout` within 32 bits */

/* Shared with the tick. A rate is in steps per 65536 ticks. The tick makes only steps that the
 * main loop has granted, so it cannot overshoot, and it soon stops if the main loop hangs. */
static volatile struct pulser {
    uint16_t phase, rate;
    uint8_t credit;
} pulsers[FCA_MAX_AXES];
static volatile uint8_t ticks, milliseconds;

static struct ramp {
    int32_t granted_to; /* the position once the credit is spent */
    uint32_t left;      /* steps not yet granted */
    bool forward, braking;
    uint16_t base, top; /* rates: one that needs no ramp, and that of this move */
    uint32_t gain;      /* rate / 256 per millisecond */
    uint32_t height;    /* rate / 256 above the base */
    uint32_t runout;    /* the sum of the rates on the way up, which is also the way down */
} ramps[FCA_MAX_AXES];

/* A macro, so that an 8-bit compiler works with fixed addresses. */
#define PULSE(n)                                                                                   \
    if (pulsers[n].credit) {                                                                       \
        uint16_t rate = pulsers[n].rate, phase = (uint16_t)(pulsers[n].phase + rate);              \
        pulsers[n].phase = phase;                                                                  \
        if (phase < rate) {                                                                        \
            pulsers[n].credit--;                                                                   \
            mask |= 1 << n;                                                                        \
        }                                                                                          \
    }

uint8_t fca_tick(void)
{
    uint8_t mask = 0;
    PULSE(0) PULSE(1) PULSE(2) PULSE(3) PULSE(4) PULSE(5) PULSE(6) PULSE(7)
    if (++ticks == TICKS_PER_MS) {
        ticks = 0;
        milliseconds++;
    }
    return mask;
}

uint8_t stepper_clock(void)
{
    return milliseconds;
}

/* Rounded down, so that no axis is faster than it was told. */
static uint16_t rate_of(uint16_t speed)
{
    return speed >= FCA_TICK_HZ ? UINT16_MAX : (uint16_t)(((uint32_t)speed << 16) / FCA_TICK_HZ);
}

static uint16_t rate_at(const struct ramp *ramp, uint32_t height)
{
    uint32_t rate = ramp->base + (height >> 8);
    return rate < ramp->top ? (uint16_t)rate : ramp->top;
}

/* The steps made by holding each of these rates for a millisecond. */
static uint32_t steps_of(uint32_t sum_of_rates)
{
    return (sum_of_rates >> 8) * TICKS_PER_MS >> 8;
}

bool stepper_start(uint8_t n)
{
    const struct fca_axis *axis = &fca_axes[n];
    uint32_t acceleration = axis->acceleration;
    stepper_halt(n);
    ramps[n] = (struct ramp){.base = UINT16_MAX};
    if (!acceleration)
        return axis->pull_off > 0;
    if (acceleration > 100000000 || acceleration * (uint64_t)LONGEST_RAMP_S < axis->max_speed)
        return false;
    ramps[n].base = rate_of(square_root(2 * acceleration)); /* the speed after one step */
    ramps[n].gain = (uint32_t)(((uint64_t)acceleration << 24) / (FCA_TICK_HZ * UINT32_C(1000)));
    uint32_t overrun = (uint32_t)axis->homing_speed * axis->homing_speed / (2 * acceleration);
    return ramps[n].gain && axis->pull_off > overrun;
}

static void grant(uint8_t n)
{
    struct ramp *ramp = &ramps[n];
    uint16_t rate = rate_at(ramp, ramp->height);
    uint8_t more = (uint8_t)(UINT8_MAX - pulsers[n].credit);
    if (more > ramp->left)
        more = (uint8_t)ramp->left;
    ramp->left -= more;
    ramp->granted_to += ramp->forward ? more : -more;
    volatile struct pulser *pulser = &pulsers[n];
    hal_lock();
    pulser->rate = rate;
    pulser->credit = (uint8_t)(pulser->credit + more);
    hal_unlock();
}

void stepper_go(uint8_t n, int32_t steps, uint16_t speed)
{
    struct ramp *ramp = &ramps[n];
    ramp->forward = steps > 0;
    ramp->left = (uint32_t)(ramp->forward ? steps : -steps);
    ramp->top = rate_of(speed);
    ramp->height = ramp->runout = 0;
    ramp->braking = false;
    pulsers[n].phase = 0; /* so the direction stands for over a tick before the first step */
    hal_direction(n, ramp->forward != fca_axes[n].reversed);
    grant(n);
}

void stepper_advance(uint8_t n)
{
    struct ramp *ramp = &ramps[n];
    uint32_t ahead = ramp->left + pulsers[n].credit;
    uint16_t rate = rate_at(ramp, ramp->height);
    if (ramp->braking || ahead <= steps_of(ramp->runout)) {
        if (ramp->height) {
            ramp->runout -= rate;
            ramp->height -= ramp->gain;
        } else if (ramp->braking) {
            stepper_halt(n);
        }
    } else if (rate < ramp->top) {
        uint32_t longer = ramp->runout + rate_at(ramp, ramp->height + ramp->gain);
        if (ahead > steps_of(longer)) {
            ramp->runout = longer;
            ramp->height += ramp->gain;
        }
    }
    grant(n);
}

void stepper_brake(uint8_t n)
{
    ramps[n].braking = true;
}

static int32_t before_spending(uint8_t n, uint8_t credit)
{
    return ramps[n].granted_to - (ramps[n].forward ? credit : -credit);
}

void stepper_halt(uint8_t n)
{
    hal_lock();
    uint8_t unspent = pulsers[n].credit;
    pulsers[n].credit = 0;
    hal_unlock();
    ramps[n].granted_to = before_spending(n, unspent);
    ramps[n].left = 0;
}

bool stepper_running(uint8_t n)
{
    return ramps[n].left || pulsers[n].credit;
}

int32_t stepper_position(uint8_t n)
{
    return before_spending(n, pulsers[n].credit);
}

void stepper_set_position(uint8_t n, int32_t position)
{
    ramps[n].granted_to = position;
}
