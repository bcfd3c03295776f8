#include "axes.h"

#include "mems.h"
#include "stepper.h"

#define CREEP 300 /* steps/s; slow enough that the inputs are read twice between any two steps */
#define LONGEST_TRAVEL 1000000000
#define TURNS 10 /* that an endless axis counts either way */
#define MOST_CATCHING_UP 4 /* ms */

/* Homing runs into the switch, brakes, and creeps back. Its reference is where the switch opens. */
enum phase { MOVING, SEEKING, OVERRUNNING, RELEASING, FINISHING, ABANDONED };

static struct axes_state state;
static uint8_t phases[FCA_MAX_AXES]; /* of the axes in state.moving */
static uint8_t assumed;              /* axes that count from the host's word, not from a switch */
static struct fca_inputs sampled, inputs;

static bool is_drive(uint8_t n)
{
    return fca_axes[n].kind == FCA_MEMS_DRIVE;
}

static bool is_endless(uint8_t n)
{
    return fca_axes[n].kind == FCA_ENDLESS;
}

static bool running(uint8_t n)
{
    return is_drive(n) ? mems_running(n) : stepper_running(n);
}

const struct axes_state *axes_state(void)
{
    return &state;
}

int32_t axes_position(uint8_t n)
{
    return is_drive(n) ? mems_position(n) : stepper_position(n);
}

int32_t axes_minimum(uint8_t n)
{
    return is_endless(n) ? -axes_maximum(n) : 0;
}

int32_t axes_maximum(uint8_t n)
{
    return is_drive(n) ? mems_travel(n) : fca_axes[n].travel * (is_endless(n) ? TURNS : 1);
}

bool axes_turns(uint8_t n)
{
    return fca_axes[n].kind == FCA_ROTARY || is_endless(n);
}

uint32_t axes_step(uint8_t n)
{
    return axes_turns(n) ? fca_axes[n].step_ndeg : fca_axes[n].step_pm;
}

/* An endless axis's travel must be one turn, to within the rounding of its step. */
static bool travel_fits(uint8_t n)
{
    int32_t travel = fca_axes[n].travel;
    int64_t excess = (int64_t)travel * axes_step(n) - INT64_C(360000000000);
    if (is_endless(n) && (excess > travel || excess < -travel || travel > LONGEST_TRAVEL / TURNS))
        return false;
    return travel > 0 && travel <= LONGEST_TRAVEL;
}

uint8_t axes_start(void)
{
    state = (struct axes_state){0};
    assumed = 0;
    sampled = inputs = (struct fca_inputs){0};
    hal_enable(false);
    for (uint8_t n = 0; n < fca_axis_count; n++) {
        const struct fca_axis *axis = &fca_axes[n];
        bool sound = axes_step(n) && travel_fits(n) && axis->homing_speed &&
                     axis->homing_speed <= axis->max_speed && axis->max_speed <= FCA_TICK_HZ;
        if (!sound || !(is_drive(n) ? mems_start(n) : stepper_start(n)))
            return (uint8_t)(n + 1);
    }
    return 0;
}

void axes_latch(enum fault fault)
{
    if (fault != FAULT_STOPPED && state.faults & fault)
        return;
    state.faults |= (uint8_t)fault;
    state.latch_count++;
    for (uint8_t n = 0; n < fca_axis_count; n++) {
        if (phases[n] != MOVING)
            phases[n] = ABANDONED;
        if (is_drive(n))
            mems_brake(n);
        else
            stepper_brake(n);
    }
}

bool axes_clear(void)
{
    if (!inputs.emergency)
        state.faults = state.fault_axes = 0;
    return !inputs.emergency;
}

/* Stopping dead may lose steps, so the position no longer counts. */
static void halt(uint8_t n)
{
    if (is_drive(n))
        mems_halt(n);
    else
        stepper_halt(n);
    state.moving &= (uint8_t)~(1 << n);
    state.homed &= (uint8_t)~(1 << n);
}

static void fail(uint8_t n, enum fault fault)
{
    halt(n);
    state.fault_axes |= (uint8_t)(1 << n);
    axes_latch(fault);
}

void axes_move(uint8_t n, int32_t target, uint32_t speed)
{
    uint16_t allowed = speed < fca_axes[n].max_speed ? (uint16_t)speed : fca_axes[n].max_speed;
    if (is_drive(n))
        mems_go(n, target, allowed);
    else
        stepper_go(n, target - stepper_position(n), allowed);
    phases[n] = MOVING;
    if (running(n))
        state.moving |= (uint8_t)(1 << n);
}

void axes_assume(uint8_t n, int32_t position)
{
    hal_enable(true);
    stepper_set_position(n, position);
    assumed |= (uint8_t)(1 << n);
    state.homed |= (uint8_t)(1 << n);
}

void axes_drop_assumed(void)
{
    state.homed &= (uint8_t)~assumed;
    assumed = 0;
}

void axes_home(uint8_t n)
{
    const struct fca_axis *axis = &fca_axes[n];
    uint8_t bit = (uint8_t)(1 << n);
    state.homed &= (uint8_t)~bit;
    assumed &= (uint8_t)~bit;
    state.moving |= bit;
    if (is_drive(n)) {
        phases[n] = FINISHING;
        mems_go(n, 0, axis->homing_speed);
        return;
    }
    int32_t search = axis->travel + axis->travel / 4 + 2 * (int32_t)axis->pull_off;
    phases[n] = SEEKING;
    hal_enable(true);
    stepper_set_position(n, 0);
    stepper_go(n, inputs.home & bit ? 0 : -search, axis->homing_speed);
}

/* Takes homing to its next phase when it is time. False if it has failed. */
static bool go_on_homing(uint8_t n, bool at_home, bool at_far)
{
    const struct fca_axis *axis = &fca_axes[n];
    bool resting = !stepper_running(n);
    if (at_far)
        return false;
    switch (phases[n]) {
    case SEEKING:
        if (!at_home)
            return !resting;
        phases[n] = OVERRUNNING;
        stepper_brake(n);
        return true;
    case OVERRUNNING:
        if (resting) {
            uint16_t speed = axis->homing_speed < CREEP ? axis->homing_speed : CREEP;
            phases[n] = RELEASING;
            /* An endless axis may have stood anywhere on its switch's cam. */
            stepper_go(n, is_endless(n) ? axis->travel / 8 : 2 * (int32_t)axis->pull_off, speed);
            return at_home; /* else it was noise, or the stage has run past the switch */
        }
        return true;
    case RELEASING:
        if (at_home)
            return !resting;
        phases[n] = FINISHING;
        stepper_halt(n);
        stepper_go(n, axis->pull_off, axis->homing_speed);
        return true;
    default:
        return true;
    }
}

static void watch_stepper(uint8_t n, uint8_t bit, uint8_t far_before)
{
    bool at_home = inputs.home & bit, at_far = inputs.far & bit && !is_endless(n);
    /* Homing may begin on the far switch. Meeting it means that the motor turns the wrong way. */
    bool leaving_far = phases[n] == SEEKING && far_before & bit && !at_home;
    if (inputs.stalled & bit)
        fail(n, FAULT_STALL);
    else if (phases[n] == MOVING && !is_endless(n) && (at_home || at_far))
        fail(n, FAULT_LIMIT);
    else if (phases[n] != ABANDONED && !go_on_homing(n, at_home, at_far && !leaving_far))
        fail(n, FAULT_HOMING);
}

static void arrive(uint8_t n, uint8_t bit)
{
    if (phases[n] == SEEKING || phases[n] == OVERRUNNING || phases[n] == RELEASING)
        return;
    state.moving &= (uint8_t)~bit;
    if (phases[n] == FINISHING) {
        state.homed |= bit;
        stepper_set_position(n, 0);
    }
}

/* A bit changes once two samples in a row agree, which rejects spikes from the motor cables. */
static uint8_t steady(uint8_t held, uint8_t before, uint8_t now)
{
    return (before & now) | (held & (before | now));
}

static void read_inputs(void)
{
    struct fca_inputs now = hal_inputs();
    inputs.home = steady(inputs.home, sampled.home, now.home);
    inputs.far = steady(inputs.far, sampled.far, now.far);
    inputs.stalled = steady(inputs.stalled, sampled.stalled, now.stalled);
    inputs.emergency = steady(inputs.emergency, sampled.emergency, now.emergency);
    state.notices = steady(state.notices, sampled.notices, now.notices);
    sampled = now;
}

void axes_advance(uint8_t milliseconds)
{
    uint8_t far_before = inputs.far;
    if (milliseconds > MOST_CATCHING_UP)
        milliseconds = MOST_CATCHING_UP;
    read_inputs();
    if (inputs.emergency) {
        for (uint8_t n = 0; n < fca_axis_count; n++)
            halt(n);
        hal_enable(false);
        axes_latch(FAULT_EMERGENCY);
    }
    for (uint8_t n = 0, bit = 1; n < fca_axis_count; n++, bit = (uint8_t)(bit << 1)) {
        if (!(state.moving & bit))
            continue;
        if (is_drive(n)) {
            mems_advance(n, milliseconds);
        } else {
            watch_stepper(n, bit, far_before);
            for (uint8_t k = 0; k < milliseconds; k++)
                stepper_advance(n);
        }
        if (state.moving & bit && !running(n))
            arrive(n, bit);
    }
}
