/* A Mega 2560 image under simavr, as the rig's machine. It sees the firmware only from outside:
 * by its pins, its serial port and its PWM timers. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

#include "rig.h"

#define CLOCK 16000000
#define BYTE_CYCLES (CLOCK / 11520) /* ten bits at 115200 baud, rounded to the faster side */
#define PAINT 0xA5                  /* fills the RAM at first, as a chip's is not zero either */
#define STACK_ROOM 2048
#define SLICES 10                   /* the inputs follow the stages so often in a millisecond */

/* Addresses in the ATmega2560's data space. */
enum { PINF = 0x2F, PING = 0x32, PINK = 0x106, PINL = 0x109, DDRE = 0x2D, DDRH = 0x101 };
enum { UCSR0A = 0xC0, UBRR0 = 0xC4, UDR0 = 0xC6, TIMER3 = 0x90, TIMER4 = 0xA0 };
enum { TCCRA = 0, TCCRB = 1, ICR = 6, OCRA = 8 };
enum { PIND = 0x29, PINE = 0x2C, PINJ = 0x103 };

/* A port's letter and a bit's number for each axis. */
#ifdef PINS_ramps
#define AXES 5
static const char *const steps = "F0F6L3A4C1", *const directions = "F1F7L1A6C3",
                  *const enables = "D7F2K0A2C7";
#else
#define AXES 6
static const char *const steps = "A0A1A2A3A4A5", *const directions = "C0C1C2C3C4C5",
                  *const enables = "D7D7D7D7D7D7";
#endif

static avr_t *avr;
static avr_uart_t *uart;
static avr_cycle_count_t slice_end, next_byte;

static struct output {
    bool step, direction, enabled;
    avr_cycle_count_t step_edge, direction_edge;
} outputs[AXES];

static struct {
    uint8_t bytes[2], count;
} receiver;

static struct {
    avr_cycle_count_t high, low, setup; /* the shortest so far */
    unsigned long lost_bytes;
} seen = {.high = CLOCK, .low = CLOCK, .setup = CLOCK};

static void shortest(avr_cycle_count_t *record, avr_cycle_count_t since)
{
    if (avr->cycle - since < *record)
        *record = avr->cycle - since;
}

static void on_step(avr_irq_t *irq, uint32_t value, void *context)
{
    struct output *output = context;
    (void)irq;
    if (output->step == (value & 1))
        return;
    output->step = value & 1;
    shortest(output->step ? &seen.low : &seen.high, output->step_edge);
    output->step_edge = avr->cycle;
    if (output->step) {
        shortest(&seen.setup, output->direction_edge);
        rig_step((uint8_t)(output - outputs), output->direction);
    }
}

static void on_direction(avr_irq_t *irq, uint32_t value, void *context)
{
    struct output *output = context;
    (void)irq;
    if (output->direction != (value & 1))
        output->direction_edge = avr->cycle;
    output->direction = value & 1;
}

static void on_enable(avr_irq_t *irq, uint32_t value, void *context)
{
    bool all = true;
    (void)irq;
    ((struct output *)context)->enabled = !(value & 1);
    for (int axis = 0; axis < AXES; axis++)
        all &= outputs[axis].enabled;
    rig_enable(all);
}

static uint16_t word_at(unsigned address)
{
    return (uint16_t)(avr->data[address] | avr->data[address + 1] << 8);
}

static bool baud_matches(void)
{
    long baud = CLOCK / ((avr->data[UCSR0A] & 2 ? 8 : 16) * (word_at(UBRR0) + 1L));
    return labs(baud - 115200) < 115200 * 25 / 1000;
}

static void on_sent(avr_irq_t *irq, uint32_t value, void *context)
{
    (void)irq, (void)context;
    if (baud_matches())
        rig_put((uint8_t)value);
}

/* simavr's own receiver holds 64 bytes, which would hide a slow interrupt. The chip holds two. */
static void receive(uint8_t byte)
{
    if (!avr_regbit_get(avr, uart->rxen) || !baud_matches() || receiver.count == 2) {
        seen.lost_bytes++;
        return;
    }
    receiver.bytes[receiver.count++] = byte;
    avr_raise_interrupt(avr, &uart->rxc);
}

static uint8_t on_read(avr_t *chip, avr_io_addr_t address, void *context)
{
    uint8_t byte = receiver.bytes[0];
    (void)address, (void)context;
    receiver.bytes[0] = receiver.bytes[1];
    if (receiver.count && --receiver.count)
        avr_raise_interrupt(chip, &uart->rxc);
    else
        avr_regbit_clear(chip, uart->rxc.raised);
    return byte;
}

static void drive_inputs(void)
{
    struct fca_inputs inputs = rig_inputs();
    uint8_t home = inputs.home ^ rig_normally_open();
#ifdef PINS_ramps
    avr->data[PINE] = (uint8_t)((home & 1) << 5 | (home >> 3 & 1) << 4);
    avr->data[PINJ] = (uint8_t)((home & 2) | (home >> 4 & 1));
    avr->data[PIND] = (uint8_t)((home >> 2 & 1) << 3 | inputs.emergency << 2);
#else
    avr->data[PINK] = home;
    avr->data[PINF] = inputs.far ^ rig_normally_open();
    avr->data[PINL] = (uint8_t)~inputs.stalled;
    avr->data[PING] = (uint8_t)(inputs.emergency | (~inputs.notices & 3) << 1);
#endif
}

/* The high time that the registers ask for, in a running fast PWM with an inverted output. */
static void read_levels(void)
{
    for (uint8_t axis = 0; axis < 6; axis++) {
        unsigned timer = axis < 3 ? TIMER3 : TIMER4, channel = axis % 3;
        uint8_t a = avr->data[timer + TCCRA], b = avr->data[timer + TCCRB];
        bool driven = avr->data[axis < 3 ? DDRE : DDRH] >> (3 + channel) & 1;
        bool pwm = (a & 3) == 2 && b == 0x19 && (a >> (6 - 2 * channel) & 3) == 3;
        int high = word_at(timer + ICR) - word_at(timer + OCRA + 2 * channel);
        rig_level(axis, driven && pwm ? (uint16_t)high : 0);
#ifdef PINS_ramps
        if (driven)
            rig_fail("The firmware drives a pin that is an end stop or a heater on RAMPS.");
#endif
    }
}

static void watch_pin(const char *name, avr_irq_notify_t notify, void *context)
{
    avr_irq_t *irq = avr_io_getirq(avr, (uint32_t)AVR_IOCTL_IOPORT_GETIRQ(name[0]), name[1] - '0');
    avr_irq_register_notify(irq, notify, context);
}

static void quiet(avr_t *chip, const int level, const char *format, va_list arguments)
{
    (void)chip;
    if (level == LOG_ERROR)
        vfprintf(stderr, format, arguments);
}

void machine_open(const char *image)
{
    uint32_t size, start;
    uint8_t *code = image ? read_ihex_file(image, &size, &start) : NULL;
    avr_global_logger_set(quiet);
    avr = avr_make_mcu_by_name("atmega2560");
    if (!code || !avr || avr_init(avr) || start + size > avr->flashend)
        rig_fail("Name an image for the ATmega2560, such as build/mega2560.hex.");
    avr->frequency = CLOCK;
    avr_loadcode(avr, code, size, start);
    free(code);
    memset(avr->data + avr->ioend + 1, PAINT, (size_t)(avr->ramend - avr->ioend));
    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (io->irq_ioctl_get == AVR_IOCTL_UART_GETIRQ('0'))
            uart = (avr_uart_t *)io;
    uart->flags = 0; /* neither print what is sent nor sleep */
    avr->io[AVR_DATA_TO_IO(UDR0)].r.c = on_read;
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_sent, NULL);
    for (int axis = 0; axis < AXES; axis++) {
        watch_pin(steps + 2 * axis, on_step, &outputs[axis]);
        watch_pin(directions + 2 * axis, on_direction, &outputs[axis]);
        watch_pin(enables + 2 * axis, on_enable, &outputs[axis]);
    }
}

void machine_reset(void)
{
    avr_reset(avr);
    receiver.count = 0;
    slice_end = next_byte = avr->cycle;
}

static void run_slice(void)
{
    for (slice_end += CLOCK / 1000 / SLICES; avr->cycle < slice_end;) {
        if (avr_run(avr) != cpu_Running)
            rig_fail("The simulated processor has crashed or stopped.");
        if (avr->cycle >= next_byte) {
            int byte = rig_take();
            next_byte += BYTE_CYCLES;
            if (byte >= 0)
                receive((uint8_t)byte);
        }
    }
}

void machine_run(void)
{
    uart->cycles_per_byte = BYTE_CYCLES; /* simavr reckons with eleven bits */
    for (int slice = 0; slice < SLICES; slice++) {
        drive_inputs();
        run_slice();
    }
    read_levels();
}

void machine_report(void)
{
    double us = CLOCK / 1e6;
    unsigned stack = STACK_ROOM;
    while (stack && avr->data[avr->ramend + 1 - stack] == PAINT)
        stack--;
    printf(", \"lost_bytes\": %lu, \"stack\": %u", seen.lost_bytes, stack);
    printf(", \"high_us\": %g, \"low_us\": %g, \"setup_us\": %g", (double)seen.high / us,
           (double)seen.low / us, (double)seen.setup / us);
}
