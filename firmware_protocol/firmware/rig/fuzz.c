/* Feeds the core seeded random input, for the sanitizers to watch: fuzz SEED ROUNDS.
 * Prints how often each result was given, so that a caller can see how deep it got. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "axes.h"
#include "frame.h"

#define RESULTS 11

static uint64_t chance;
static uint8_t line[512];
static size_t line_size, line_taken;
static struct fca_inputs inputs;
static uint16_t levels[FCA_MAX_AXES], sequence;
static unsigned long results[RESULTS], rounds_in_a_move;
static long places[FCA_MAX_AXES]; /* steps from the home switches */
static bool forward[FCA_MAX_AXES], locked;

static uint32_t below(uint32_t limit)
{
    chance = chance * UINT64_C(6364136223846793005) + 1;
    return (uint32_t)(chance >> 32) % limit;
}

int hal_receive(void)
{
    return line_taken < line_size ? line[line_taken++] : -1;
}

uint8_t hal_room(void)
{
    return UINT8_MAX;
}

void hal_send(const uint8_t *data, uint8_t size)
{
    struct deframer reader = {0};
    uint8_t found = 0;
    while (size--)
        found = frame_take(&reader, *data++);
    assert(found > MIN_PACKET && reader.packet[MIN_PACKET] < RESULTS);
    results[reader.packet[MIN_PACKET]]++;
}

struct fca_inputs hal_inputs(void)
{
    struct fca_inputs seen = inputs;
    for (uint8_t n = 0; n < fca_axis_count; n++)
        seen.home |= (uint8_t)((places[n] < 0) << n);
    return seen;
}

void hal_direction(uint8_t axis, bool high)
{
    forward[axis] = high;
    assert(axis < fca_axis_count && fca_axes[axis].kind != FCA_MEMS_DRIVE);
}

void hal_enable(bool on)
{
    (void)on;
}

void hal_level(uint8_t axis, uint16_t level)
{
    assert(level <= fca_axes[axis].ceiling && abs(level - levels[axis]) <= fca_axes[axis].slew);
    levels[axis] = level;
}

void hal_lock(void)
{
    assert(!locked);
    locked = true;
}

void hal_unlock(void)
{
    locked = false;
}

static uint8_t *put(uint8_t *at, uint32_t value, int size)
{
    for (; size--; value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

/* Mostly below `usual`, so that it gets past the checks; else anything. */
static uint32_t number(uint32_t usual)
{
    static const uint32_t edges[] = {0, 1, 0xFFFF, 0x10000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF};
    return below(20) ? below(usual) : below(2) ? edges[below(7)] : below(UINT32_MAX);
}

static uint8_t *put_body(uint8_t *at, uint8_t command)
{
    uint8_t mask = (uint8_t)(below(2) ? 1u << below(8) : below(256));
    switch (command) {
    case 1:
        return put(put(at, below(8) ? 1 : below(256), 1), number(300), 2);
    case 2:
        return put(at, number(8), 1);
    case 4:
        return put(at, below(50) ? mask & ~axes_state()->homed : mask, 1);
    case 5:
        for (*at++ = mask; mask; mask &= (uint8_t)(mask - 1))
            at = put(put(at, number(1100), 4), number(20000), 4);
        return at;
    case 7:
        return put(at, axes_state()->latch_count + (below(8) == 0), 1);
    case 8:
        for (*at++ = mask; mask; mask &= (uint8_t)(mask - 1))
            at = put(at, number(1100), 4);
        return at;
    default:
        return at;
    }
}

static void make_request(void)
{
    static const uint8_t commands[] = {0, 1, 2, 3, 4, 4, 5, 5, 5, 5, 5, 5, 7, 7, 7, 7, 8};
    uint8_t *packet = line + 2, command = (uint8_t)(below(200) ? commands[below(17)] : number(9));
    uint8_t *end = put(put(packet, command, 1), below(100) ? 7 : number(3), 4);
    end = put_body(put(end, below(30) ? ++sequence : sequence - below(9), 2), command);
    uint8_t size = (uint8_t)(end - packet);
    if (!below(10))
        size = (uint8_t)below(MAX_PACKET + 1);
    line_size = frame_wrap(line, size);
}

static void fill_line(void)
{
    line_taken = 0;
    if (!below(10)) {
        line_size = below(sizeof line);
        for (size_t k = 0; k < line_size; k++)
            line[k] = (uint8_t)(below(2) ? below(256) : 1 + below(4));
    } else if (below(20)) { /* else the last bytes come again */
        make_request();
        if (!below(10))
            line[below((uint32_t)line_size)] = (uint8_t)below(256);
    }
}

static void pass_time(void)
{
    for (uint32_t ticks = below(FCA_TICK_HZ / 200); ticks; ticks--) {
        for (uint8_t n = 0, mask = fca_tick(); mask; n++, mask >>= 1)
            places[n] += mask & 1 ? (forward[n] ? 1 : -1) : 0;
        if (!below(8))
            fca_poll();
    }
    rounds_in_a_move += (axes_state()->moving & axes_state()->homed) != 0;
    for (uint8_t n = 0; n < fca_axis_count; n++)
        if (axes_state()->homed >> n & 1)
            assert(axes_position(n) >= axes_minimum(n) && axes_position(n) <= axes_maximum(n));
}

int main(int count, char **words)
{
    if (count != 3) {
        fputs("Usage: fuzz SEED ROUNDS\n", stderr);
        return 2;
    }
    chance = strtoull(words[1], NULL, 10);
    for (long round = 0, rounds = atol(words[2]); round < rounds; round++) {
        if (round % 5000 == 0) {
            memset(levels, 0, sizeof levels);
            if (fca_start())
                return 2;
        }
        if (!below(3))
            inputs = (struct fca_inputs){0};
        if (!below(500))
            ((uint8_t *)&inputs)[below(sizeof inputs)] = (uint8_t)below(256);
        fill_line();
        while (line_taken < line_size)
            fca_poll();
        pass_time();
    }
    printf("{\"rounds_in_a_move\": %lu, \"results\": [", rounds_in_a_move);
    for (int result = 0; result < RESULTS; result++)
        printf("%lu%s", results[result], result + 1 < RESULTS ? ", " : "]}\n");
    return 0;
}
