#include "mems.h"

#include "root.h"

static struct drive {
    uint16_t travel, position, target;
    uint16_t speed, thousandths; /* steps/s, and the part of a step that is due */
    uint16_t level, wanted;      /* the position waits while the level slews to what it needs */
} drives[FCA_MAX_AXES];

/* An electrostatic force goes with the square of the voltage, so the table is interpolated in
 * squares. Two points then give a comb drive's square-root law exactly. */
static uint16_t level_at(const struct fca_axis *axis, uint16_t position)
{
    const struct fca_point *low = axis->table;
    while (position > low[1].position)
        low++;
    uint32_t square = (uint32_t)low->level * low->level;
    uint32_t rise = (uint32_t)low[1].level * low[1].level - square;
    uint16_t span = (uint16_t)(low[1].position - low->position);
    uint16_t part = (uint16_t)(position - low->position);
    return square_root(square + rise / span * part + rise % span * part / span);
}

static bool table_is_sound(const struct fca_axis *axis)
{
    const struct fca_point *table = axis->table;
    if (!table || axis->points < 2 || table->position || table->level)
        return false;
    for (uint8_t k = 1; k < axis->points; k++)
        if (table[k].position <= table[k - 1].position || table[k].level <= table[k - 1].level)
            return false;
    return axis->travel <= table[axis->points - 1].position;
}

bool mems_start(uint8_t n)
{
    const struct fca_axis *axis = &fca_axes[n];
    if (!table_is_sound(axis) || !axis->slew)
        return false;
    uint16_t travel = 0;
    for (uint16_t bit = 0x8000; bit; bit >>= 1) {
        uint16_t further = travel | bit;
        if (further <= axis->travel && level_at(axis, further) <= axis->ceiling)
            travel = further;
    }
    drives[n] = (struct drive){.travel = travel};
    hal_level(n, 0);
    return travel > 0;
}

int32_t mems_travel(uint8_t n)
{
    return drives[n].travel;
}

void mems_go(uint8_t n, int32_t target, uint16_t speed)
{
    struct drive *drive = &drives[n];
    drive->target = (uint16_t)target;
    drive->speed = speed;
    drive->thousandths = 0;
    if (drive->target == drive->position) /* a halt may have left the level short of it */
        drive->wanted = level_at(&fca_axes[n], drive->position);
}

static uint16_t towards(uint16_t from, uint16_t to, uint16_t most)
{
    if (to > from)
        return to - from > most ? (uint16_t)(from + most) : to;
    return from - to > most ? (uint16_t)(from - most) : to;
}

/* The position catches up with lost time. The level must not, for the sake of its slew limit. */
void mems_advance(uint8_t n, uint8_t milliseconds)
{
    const struct fca_axis *axis = &fca_axes[n];
    struct drive *drive = &drives[n];
    if (drive->level == drive->wanted) {
        uint16_t steps = 0;
        while (milliseconds--) {
            uint16_t due = (uint16_t)(drive->thousandths + drive->speed);
            drive->thousandths = due % 1000;
            steps = (uint16_t)(steps + due / 1000);
        }
        if (!steps)
            return;
        drive->position = towards(drive->position, drive->target, steps);
        drive->wanted = level_at(axis, drive->position);
    }
    drive->level = towards(drive->level, drive->wanted, axis->slew);
    hal_level(n, drive->level);
}

void mems_brake(uint8_t n)
{
    drives[n].target = drives[n].position;
}

void mems_halt(uint8_t n)
{
    mems_brake(n);
    drives[n].wanted = drives[n].level;
}

bool mems_running(uint8_t n)
{
    return drives[n].position != drives[n].target || drives[n].level != drives[n].wanted;
}

int32_t mems_position(uint8_t n)
{
    return drives[n].position;
}
