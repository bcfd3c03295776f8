/* Frames on the line: a packet and its CRC, COBS-encoded between zero bytes. */
#ifndef FCA_FRAME_H
#define FCA_FRAME_H

#include <stdbool.h>
#include <stdint.h>

#define MIN_PACKET 7
#define MAX_PACKET 80
#define MAX_FRAME (MAX_PACKET + 5)

/* All zero is the state between two frames. */
struct deframer {
    uint8_t packet[MAX_PACKET + 2];
    uint8_t size;
    uint8_t run; /* bytes until the next COBS code */
    bool begun, overlong;
    uint8_t rejected; /* damaged frames, modulo 256 */
};

/* Gives the size of the packet that this byte completes, or 0. */
uint8_t frame_take(struct deframer *deframer, uint8_t byte);

/* Frames, in place, the packet that begins at frame + 2. Gives the size of the frame. */
uint8_t frame_wrap(uint8_t frame[MAX_FRAME], uint8_t size);

#endif
