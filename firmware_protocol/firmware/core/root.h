#ifndef FCA_ROOT_H
#define FCA_ROOT_H

#include <stdint.h>

/* The square root, to the nearest whole number that fits. */
static inline uint16_t square_root(uint32_t rest)
{
    uint32_t root = 0;
    for (uint32_t bit = UINT32_C(1) << 30; bit; bit >>= 2) {
        uint32_t trial = root + bit;
        root >>= 1;
        if (rest >= trial) {
            rest -= trial;
            root += bit;
        }
    }
    return (uint16_t)(root + (rest > root && root < UINT16_MAX));
}

#endif
