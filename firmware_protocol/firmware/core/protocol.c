/* Sessions, commands and the watchdog, as PROTOCOL.md defines them. */
#include <string.h>

#include "axes.h"
#include "frame.h"
#include "stepper.h"

#define VERSION 1
#define ROTARY_VERSION 2 /* the same with rotary axes, which a host of version 1 would take for linear */
#define HEADER 7
#define REPLY_BIT 0x80
#define MAX_NAME 32
#define SHORTEST_WATCHDOG 50 /* ms */
#define LONGEST_WATCHDOG 60000u

enum command { BOOT, HELLO, AXIS, STATUS, HOME, MOVE, STOP, CLEAR, ASSUME };

enum result {
    OK,
    RESTARTED,
    WRONG_SESSION,
    STALE,
    BAD_VERSION,
    UNKNOWN_COMMAND,
    BAD_ARGUMENT,
    LATCHED,
    BUSY,
    NOT_HOMED,
    OUT_OF_RANGE
};

static struct deframer deframer;
static uint8_t clock_seen;

static struct session {
    uint32_t id;                /* 0 until the first HELLO */
    uint16_t watchdog, silence; /* ms */
    uint8_t last[MAX_PACKET], last_size;
    enum result last_result;
} session;

static uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] | (uint16_t)at[1] << 8);
}

static uint32_t get32(const uint8_t *at)
{
    return get16(at) | (uint32_t)get16(at + 2) << 16;
}

static uint8_t *put32(uint8_t *at, uint32_t value)
{
    for (uint8_t k = 0; k < 4; k++, value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

static uint8_t *put_status(uint8_t *at)
{
    const struct axes_state *state = axes_state();
    *at++ = state->faults;
    *at++ = state->fault_axes;
    *at++ = state->latch_count;
    *at++ = state->notices;
    *at++ = state->moving;
    *at++ = state->homed;
    *at++ = deframer.rejected;
    for (uint8_t n = 0; n < fca_axis_count; n++)
        at = put32(at, (uint32_t)axes_position(n));
    return at;
}

static uint8_t version(void)
{
    for (uint8_t n = 0; n < fca_axis_count; n++)
        if (axes_turns(n))
            return ROTARY_VERSION;
    return VERSION;
}

static uint8_t *put_identity(uint8_t *at)
{
    *at++ = version();
    *at++ = fca_axis_count;
    for (const char *letter = fca_name; *letter; letter++)
        *at++ = (uint8_t)*letter;
    return at;
}

static uint8_t *put_axis(uint8_t *at, uint8_t n)
{
    const struct fca_axis *axis = &fca_axes[n];
    *at++ = (uint8_t)axis->kind;
    at = put32(at, axes_step(n));
    at = put32(at, (uint32_t)axes_minimum(n));
    at = put32(at, (uint32_t)axes_maximum(n));
    at = put32(at, 0); /* home */
    at = put32(at, axis->max_speed);
    at = put32(at, axis->kind == FCA_MEMS_DRIVE ? 0 : axis->acceleration);
    return put32(at, axis->homing_speed);
}

static void reply(const uint8_t *request, enum result result)
{
    uint8_t frame[MAX_FRAME], *packet = frame + 2, *end = packet + HEADER;
    if (hal_room() < MAX_FRAME) /* the host is flooding us; not answering lets us keep up */
        return;
    memcpy(packet, request, HEADER);
    packet[0] |= REPLY_BIT;
    *end++ = (uint8_t)result;
    if (request[0] == HELLO && result != BAD_ARGUMENT)
        end = put_identity(end);
    else if (request[0] == AXIS && result == OK)
        end = put_axis(end, request[HEADER]);
    else
        end = put_status(end);
    hal_send(frame, frame_wrap(frame, (uint8_t)(end - packet)));
}

static enum result may_start(uint8_t mask)
{
    if (!mask || mask >> fca_axis_count)
        return BAD_ARGUMENT;
    return axes_state()->faults ? LATCHED : axes_state()->moving & mask ? BUSY : OK;
}

static enum result home(uint8_t mask)
{
    enum result result = may_start(mask);
    for (uint8_t n = 0; result == OK && mask; n++, mask >>= 1)
        if (mask & 1)
            axes_home(n);
    return result;
}

/* Lists the axes of a mask, and gives their number. */
static uint8_t list_axes(uint8_t mask, uint8_t *named)
{
    uint8_t count = 0;
    for (uint8_t n = 0; n < FCA_MAX_AXES; n++)
        if (mask >> n & 1)
            named[count++] = n;
    return count;
}

static bool in_travel(uint8_t n, const uint8_t *position)
{
    int32_t steps = (int32_t)get32(position);
    return steps >= axes_minimum(n) && steps <= axes_maximum(n);
}

static enum result assume(const uint8_t *body, uint8_t size)
{
    uint8_t mask = size ? body[0] : 0, named[FCA_MAX_AXES], count = list_axes(mask, named);
    if (size != 1 + 4 * count)
        return BAD_ARGUMENT;
    for (uint8_t n = 0; n < fca_axis_count; n++)
        if (mask >> n & 1 && fca_axes[n].kind == FCA_MEMS_DRIVE)
            return BAD_ARGUMENT;
    enum result refusal = may_start(mask);
    if (refusal)
        return refusal;
    for (uint8_t k = 0; k < count; k++)
        if (!in_travel(named[k], body + 1 + 4 * k))
            return OUT_OF_RANGE;
    for (uint8_t k = 0; k < count; k++)
        axes_assume(named[k], (int32_t)get32(body + 1 + 4 * k));
    return OK;
}

static enum result move(const uint8_t *body, uint8_t size)
{
    uint8_t mask = size ? body[0] : 0, named[FCA_MAX_AXES], count = list_axes(mask, named);
    if (size != 1 + 8 * count)
        return BAD_ARGUMENT;
    const uint8_t *targets = body + 1, *speeds = body + 5;
    for (uint8_t k = 0; k < count; k++)
        if (!get32(speeds + 8 * k))
            return BAD_ARGUMENT;
    enum result refusal = may_start(mask);
    if (refusal)
        return refusal;
    if (mask & ~axes_state()->homed)
        return NOT_HOMED;
    for (uint8_t k = 0; k < count; k++)
        if (!in_travel(named[k], targets + 8 * k))
            return OUT_OF_RANGE;
    for (uint8_t k = 0; k < count; k++)
        axes_move(named[k], (int32_t)get32(targets + 8 * k), get32(speeds + 8 * k));
    return OK;
}

static enum result clear(uint8_t latch_count)
{
    if (axes_state()->moving)
        return BUSY;
    if (latch_count != axes_state()->latch_count)
        return STALE;
    return axes_clear() ? OK : LATCHED;
}

static enum result execute(uint8_t command, const uint8_t *body, uint8_t size)
{
    switch (command) {
    case AXIS:
        return size == 1 && body[0] < fca_axis_count ? OK : BAD_ARGUMENT;
    case STATUS:
        return size == 0 ? OK : BAD_ARGUMENT;
    case HOME:
        return size == 1 ? home(body[0]) : BAD_ARGUMENT;
    case MOVE:
        return move(body, size);
    case CLEAR:
        return size == 1 ? clear(body[0]) : BAD_ARGUMENT;
    case ASSUME:
        return assume(body, size);
    default:
        return UNKNOWN_COMMAND;
    }
}

static void remember(const uint8_t *request, uint8_t size)
{
    memcpy(session.last, request, size);
    session.last_size = size;
}

static enum result hello(const uint8_t *request, uint8_t size)
{
    const uint8_t *body = request + HEADER;
    if (size > HEADER && body[0] != version())
        return BAD_VERSION;
    if (size != HEADER + 3)
        return BAD_ARGUMENT;
    uint32_t id = get32(request + 1);
    uint16_t watchdog = get16(body + 1);
    if (!id || watchdog < SHORTEST_WATCHDOG || watchdog > LONGEST_WATCHDOG)
        return BAD_ARGUMENT;
    if (id != session.id) {
        session.id = id;
        session.watchdog = watchdog;
        session.silence = 0;
        remember(request, size);
        axes_drop_assumed();
        if (axes_state()->moving)
            axes_latch(FAULT_STOPPED);
    }
    return OK;
}

static enum result in_session(const uint8_t *request, uint8_t size)
{
    if (!session.id)
        return RESTARTED;
    if (get32(request + 1) != session.id)
        return WRONG_SESSION;
    session.silence = 0;
    if (size == session.last_size && !memcmp(request, session.last, size))
        return session.last_result;
    uint16_t ahead = (uint16_t)(get16(request + 5) - get16(session.last + 5));
    if (!ahead || ahead >= 0x8000)
        return STALE;
    remember(request, size);
    session.last_result = execute(request[0], request + HEADER, (uint8_t)(size - HEADER));
    return session.last_result;
}

static void answer(const uint8_t *request, uint8_t size)
{
    if (request[0] & REPLY_BIT) /* an echo; answering it could go on for ever */
        return;
    if (request[0] == STOP) {
        axes_latch(FAULT_STOPPED);
        reply(request, OK);
    } else {
        reply(request, request[0] == HELLO ? hello(request, size) : in_session(request, size));
    }
}

static bool identity_is_sound(void)
{
    size_t length = strlen(fca_name);
    for (size_t k = 0; k < length; k++)
        if (fca_name[k] < ' ' || fca_name[k] > '~')
            return false;
    return length && length <= MAX_NAME && fca_axis_count && fca_axis_count <= FCA_MAX_AXES;
}

uint8_t fca_start(void)
{
    uint8_t problem = identity_is_sound() ? axes_start() : FCA_BAD_IDENTITY;
    memset(&deframer, 0, sizeof deframer);
    memset(&session, 0, sizeof session);
    clock_seen = stepper_clock();
    if (!problem)
        reply((const uint8_t[HEADER]){BOOT}, RESTARTED);
    return problem;
}

static void keep_time(void)
{
    uint8_t elapsed = (uint8_t)(stepper_clock() - clock_seen);
    if (!elapsed)
        return;
    clock_seen = (uint8_t)(clock_seen + elapsed);
    if (session.silence <= session.watchdog)
        session.silence = (uint16_t)(session.silence + elapsed);
    if (session.silence > session.watchdog && axes_state()->moving)
        axes_latch(FAULT_WATCHDOG);
    axes_advance(elapsed);
}

void fca_poll(void)
{
    keep_time();
    /* One frame at most, so that a flood of bytes cannot hold up the ramps or the switches. */
    int byte;
    for (uint8_t k = 0; k < MAX_FRAME && (byte = hal_receive()) >= 0; k++) {
        uint8_t size = frame_take(&deframer, (uint8_t)byte);
        if (size) {
            answer(deframer.packet, size);
            return;
        }
    }
}
