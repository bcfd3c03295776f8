/* The Mega wired by hand: six axes, each signal on one port. docs/firmware.md has the pin map. */
#define AXES 6
#define HAS_LEVELS 1
#define AXIS_PINS ((1 << AXES) - 1)

static inline void set_steps(uint8_t mask)
{
    PORTA = mask;
}

/* A pin is high while its contact is open. */
static struct fca_inputs read_pins(uint8_t normally_open)
{
    uint8_t others = PING;
    return (struct fca_inputs){
        .home = (PINK ^ normally_open) & AXIS_PINS,
        .far = (PINF ^ normally_open) & AXIS_PINS,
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
    SET(PORTD, PD7, !on);
}

static void start_pins(void)
{
    hal_enable(false);
    DDRD = _BV(PD7);
    DDRA = DDRC = AXIS_PINS;
    PORTK = PORTF = PORTL = AXIS_PINS; /* pull-ups */
    PORTG = _BV(PG0) | _BV(PG1) | _BV(PG2);
}
