/* The Arduino Mega 2560. PINS in the Makefile chooses its pin map. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/delay.h>

#include "fca.h"

#if F_CPU % FCA_TICK_HZ
#error "FCA_TICK_HZ must divide the processor's clock"
#endif

#define BAUD 115200UL
#define PWM_TOP 4095 /* 12 bits at 3.9 kHz */
#define SET(port, pin, high) ((high) ? (port |= _BV(pin)) : (port &= (uint8_t)~_BV(pin)))

#if defined PINS_direct
#include "pins_direct.h"
#elif defined PINS_ramps
#include "pins_ramps.h"
#else
#error "PINS must be direct or ramps"
#endif

/* With 256 bytes, the indices wrap by themselves and are read in one instruction. */
static volatile struct ring {
    uint8_t in, out, bytes[256];
} received, to_send;

static volatile uint16_t *const compare[] = {&OCR3A, &OCR3B, &OCR3C, &OCR4A, &OCR4B, &OCR4C};

ISR(TIMER1_COMPA_vect)
{
    set_steps(0); /* low while the next steps are worked out, and high for the rest of the tick */
    set_steps(fca_tick());
}

ISR(USART0_RX_vect)
{
    uint8_t byte = UDR0, in = received.in;
    if ((uint8_t)(in + 1) != received.out) {
        received.bytes[in] = byte;
        received.in = (uint8_t)(in + 1);
    }
}

ISR(USART0_UDRE_vect)
{
    uint8_t out = to_send.out;
    if (out == to_send.in) {
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
    } else {
        UDR0 = to_send.bytes[out];
        to_send.out = (uint8_t)(out + 1);
    }
}

int hal_receive(void)
{
    uint8_t out = received.out;
    if (out == received.in)
        return -1;
    uint8_t byte = received.bytes[out];
    received.out = (uint8_t)(out + 1);
    return byte;
}

uint8_t hal_room(void)
{
    return (uint8_t)(to_send.out - to_send.in - 1);
}

void hal_send(const uint8_t *data, uint8_t size)
{
    uint8_t in = to_send.in;
    while (size--)
        to_send.bytes[in++] = *data++;
    to_send.in = in;
    UCSR0B |= _BV(UDRIE0);
}

static uint8_t normally_open; /* mask */

/* The emergency stop is closed to ground at rest, so a broken wire trips it. So are the switches,
 * unless their axis says otherwise. The other inputs are active low, and may be left open. */
struct fca_inputs hal_inputs(void)
{
    return read_pins(normally_open);
}

/* The output is inverted, since only then is level 0 free of a spike in every period. */
void hal_level(uint8_t axis, uint16_t level)
{
    *compare[axis] = PWM_TOP - level;
}

static uint8_t unlocked;

void hal_lock(void)
{
    unlocked = SREG;
    cli();
}

void hal_unlock(void)
{
    SREG = unlocked;
}

static void start_pwm(void)
{
    /* The compare registers come first: in a PWM mode they would wait for the period's end. */
    for (uint8_t axis = 0; axis < sizeof compare / sizeof *compare; axis++)
        hal_level(axis, 0);
    TCCR3A = TCCR4A = 0xFC | _BV(WGM31); /* three inverted outputs; fast PWM up to ICR */
    TCCR3B = TCCR4B = _BV(WGM33) | _BV(WGM32);
    ICR3 = ICR4 = PWM_TOP;
    TCCR3B = TCCR4B = _BV(WGM33) | _BV(WGM32) | _BV(CS30);
    for (uint8_t n = 0; n < fca_axis_count; n++) /* the pins of other axes stay inputs */
        if (fca_axes[n].kind == FCA_MEMS_DRIVE)
            *(n < 3 ? &DDRE : &DDRH) |= (uint8_t)_BV(3 + n % 3);
}

static void start_serial(void)
{
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = (F_CPU + 4 * BAUD) / (8 * BAUD) - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

static void start_tick(void)
{
    OCR1A = F_CPU / FCA_TICK_HZ - 1;
    TCCR1B = _BV(WGM12) | _BV(CS10);
    TIMSK1 = _BV(OCIE1A);
}

/* The number, from 1, of an axis that needs more than this board has; else 0. */
static uint8_t misfit(void)
{
    for (uint8_t n = 0; n < fca_axis_count; n++)
        if (n >= AXES || fca_axes[n].ceiling > PWM_TOP ||
            (!HAS_LEVELS && fca_axes[n].kind == FCA_MEMS_DRIVE))
            return (uint8_t)(n + 1);
    return 0;
}

static void blink_for_ever(uint8_t problem)
{
    for (;;) {
        for (uint8_t k = 0; k < 2 * (problem == FCA_BAD_IDENTITY ? 10 : problem); k++) {
            PORTB ^= _BV(PB7);
            _delay_ms(200);
        }
        _delay_ms(1500);
    }
}

int main(void)
{
    start_pins();
    DDRB = _BV(PB7); /* the LED */
    start_serial();
    uint8_t problem = misfit();
    if (HAS_LEVELS && !problem)
        start_pwm();
    for (uint8_t n = 0; n < fca_axis_count; n++)
        normally_open |= (uint8_t)(fca_axes[n].normally_open << n);
    if (problem || (problem = fca_start()))
        blink_for_ever(problem);
    start_tick();
    sei();
    for (;;)
        fca_poll();
}
