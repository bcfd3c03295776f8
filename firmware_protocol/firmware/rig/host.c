/* The core on this computer, as the rig's machine. It is also the shortest example of a port. */
#include <stdio.h>

#include "rig.h"

static bool directions[FCA_MAX_AXES];

int hal_receive(void)
{
    return rig_take();
}

uint8_t hal_room(void)
{
    return UINT8_MAX;
}

void hal_send(const uint8_t *data, uint8_t size)
{
    while (size--)
        rig_put(*data++);
}

struct fca_inputs hal_inputs(void)
{
    return rig_inputs();
}

void hal_direction(uint8_t axis, bool high)
{
    directions[axis] = high;
}

void hal_enable(bool on)
{
    rig_enable(on);
}

void hal_level(uint8_t axis, uint16_t level)
{
    rig_level(axis, level);
}

/* The tick and the main loop take turns in one thread. */
void hal_lock(void) {}
void hal_unlock(void) {}

void machine_open(const char *image)
{
    if (image)
        rig_fail("The host build runs its own core, and takes no image.");
    machine_reset();
}

void machine_reset(void)
{
    char message[80];
    uint8_t problem = fca_start();
    if (problem == FCA_BAD_IDENTITY)
        rig_fail("The name or the number of axes breaks a rule of core/fca.h.");
    snprintf(message, sizeof message, "Axis %d breaks a rule of core/fca.h.", problem);
    if (problem)
        rig_fail(message);
}

void machine_run(void)
{
    for (int tick = 0; tick < FCA_TICK_HZ / 1000; tick++) {
        for (uint8_t axis = 0, steps = fca_tick(); steps; axis++, steps >>= 1)
            if (steps & 1)
                rig_step(axis, directions[axis]);
        fca_poll();
    }
}

void machine_report(void) {}
