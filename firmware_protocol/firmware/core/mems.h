/* Axes whose position follows from a drive level. `n` is the axis. */
#ifndef FCA_MEMS_H
#define FCA_MEMS_H

#include "fca.h"

bool mems_start(uint8_t n);     /* false if its settings are unusable */
int32_t mems_travel(uint8_t n); /* as far as the ceiling allows */
void mems_go(uint8_t n, int32_t target, uint16_t speed);
void mems_advance(uint8_t n, uint8_t milliseconds); /* at most once a millisecond */
void mems_brake(uint8_t n);
void mems_halt(uint8_t n); /* holds the level, since dropping it would be a move */
bool mems_running(uint8_t n);
int32_t mems_position(uint8_t n);

#endif
