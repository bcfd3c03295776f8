/* Step and direction output with linear ramps. `n` is the axis. */
#ifndef FCA_STEPPER_H
#define FCA_STEPPER_H

#include "fca.h"

/* Milliseconds by the count of ticks, modulo 256. */
uint8_t stepper_clock(void);

bool stepper_start(uint8_t n); /* false if its settings are unusable */
void stepper_go(uint8_t n, int32_t steps, uint16_t speed); /* only from rest */
void stepper_advance(uint8_t n);                           /* once for each millisecond */
void stepper_brake(uint8_t n);
void stepper_halt(uint8_t n);
bool stepper_running(uint8_t n);
int32_t stepper_position(uint8_t n);
void stepper_set_position(uint8_t n, int32_t position); /* only at rest */

#endif
