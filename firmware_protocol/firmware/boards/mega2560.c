/* The Arduino Mega 2560. docs/firmware.md has the pin map. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/delay.h>

#include "fca.h"

#if F_CPU % FCA_TICK_HZ
#error "FCA_TICK_HZ must divide the processor's clock"
#endif

#define BAUD 115200UL
#define AXES 6
#define AXIS_PINS ((1 << AXES) - 1)
#define PWM_TOP 4095 /* 12 bits at 3.9 kHz */

/* With 256 bytes, the indices wrap by themselves and are read in one instruction. */
static volatile struct ring {
    uint8_t in, out, bytes[256];
} received, to_send;

static volatile uint16_t *const compare[AXES] = {&OCR3A, &OCR3B, &OCR3C, &OCR4A, &OCR4B, &OCR4C};

ISR(TIMER1_COMPA_vect)
{
    PORTA = 0; /* low while the next steps are worked out, and high for the rest of the tick */
    PORTA = fca_tick();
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

/* Switches and the emergency stop are closed to ground at rest, so a broken wire trips them.
 * The other inputs are active low, and may be left open. */
struct fca_inputs hal_inputs(void)
{
    uint8_t others = PING;
    return (struct fca_inputs){
        .home = PINK & AXIS_PINS,
        .far = PINF & AXIS_PINS,
        .stalled = ~PINL & AXIS_PINS,
        .emergency = others & 1,
        .notices = (uint8_t)~others >> 1 & 3,
    };
}

void hal_direction(uint8_t axis, bool high)
{
    uint8_t bit = (uint8_t)(1 << axis);
    PORTC = high ? PORTC | bit : PORTC & (uint8_t)~bit;
}

void hal_enable(bool on)
{
    if (on)
        PORTD &= (uint8_t)~_BV(PD7);
    else
        PORTD |= _BV(PD7);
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

static void start_pins(void)
{
    hal_enable(false);
    DDRD = _BV(PD7);
    DDRA = DDRC = AXIS_PINS;
    PORTK = PORTF = PORTL = AXIS_PINS; /* pull-ups */
    PORTG = _BV(PG0) | _BV(PG1) | _BV(PG2);
    DDRB = _BV(PB7); /* the LED */
}

static void start_pwm(void)
{
    /* The compare registers come first: in a PWM mode they would wait for the period's end. */
    for (uint8_t axis = 0; axis < AXES; axis++)
        hal_level(axis, 0);
    TCCR3A = TCCR4A = 0xFC | _BV(WGM31); /* three inverted outputs; fast PWM up to ICR */
    TCCR3B = TCCR4B = _BV(WGM33) | _BV(WGM32);
    ICR3 = ICR4 = PWM_TOP;
    TCCR3B = TCCR4B = _BV(WGM33) | _BV(WGM32) | _BV(CS30);
    DDRE |= _BV(PE3) | _BV(PE4) | _BV(PE5);
    DDRH |= _BV(PH3) | _BV(PH4) | _BV(PH5);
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
        if (n >= AXES || fca_axes[n].ceiling > PWM_TOP)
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
    start_pwm();
    start_serial();
    uint8_t problem = misfit();
    if (problem || (problem = fca_start()))
        blink_for_ever(problem);
    start_tick();
    sei();
    for (;;)
        fca_poll();
}
