#include "frame.h"

/* CRC-16/IBM-3740 a byte at a time, which needs neither a table nor a loop over bits. */
static uint16_t crc16(const uint8_t *data, uint8_t size)
{
    uint16_t crc = 0xFFFF;
    while (size--) {
        uint8_t fold = (uint8_t)(crc >> 8) ^ *data++;
        fold ^= fold >> 4;
        crc = (uint16_t)(crc << 8 ^ (uint16_t)fold << 12 ^ (uint16_t)fold << 5 ^ fold);
    }
    return crc;
}

static void keep(struct deframer *deframer, uint8_t byte)
{
    if (deframer->size < sizeof deframer->packet)
        deframer->packet[deframer->size++] = byte;
    else
        deframer->overlong = true;
}

static uint8_t finish(struct deframer *deframer)
{
    uint8_t size = deframer->size;
    /* Data followed by its own CRC has the CRC zero. */
    bool sound = !deframer->overlong && !deframer->run && size >= MIN_PACKET + 2 &&
                 !crc16(deframer->packet, size);
    if (deframer->begun && !sound)
        deframer->rejected++;
    deframer->size = deframer->run = 0;
    deframer->begun = deframer->overlong = false;
    return sound ? (uint8_t)(size - 2) : 0;
}

uint8_t frame_take(struct deframer *deframer, uint8_t byte)
{
    if (!byte)
        return finish(deframer);
    if (deframer->run) {
        deframer->run--;
        keep(deframer, byte);
    } else {
        if (deframer->begun)
            keep(deframer, 0);
        deframer->begun = true;
        deframer->run = (uint8_t)(byte - 1);
    }
    return 0;
}

uint8_t frame_wrap(uint8_t frame[MAX_FRAME], uint8_t size)
{
    uint16_t crc = crc16(frame + 2, size);
    uint8_t end = (uint8_t)(size + 4), next_zero = end;
    frame[end - 2] = (uint8_t)(crc >> 8);
    frame[end - 1] = (uint8_t)crc;
    frame[0] = frame[1] = frame[end] = 0;
    for (uint8_t at = (uint8_t)(end - 1); at; at--) {
        if (!frame[at]) {
            frame[at] = (uint8_t)(next_zero - at);
            next_zero = at;
        }
    }
    return (uint8_t)(end + 1);
}
