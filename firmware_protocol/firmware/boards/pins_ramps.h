/* The RAMPS 1.4 shield: its sockets X, Y, Z, E0 and E1 are axes 1 to 5. Its six end-stop headers
 * are their home switches and the emergency stop. docs/firmware.md has the pin map. */
#define AXES 5
#define HAS_LEVELS 0 /* the PWM pins are its end stops and its heated bed */

static inline void set_steps(uint8_t mask)
{
    SET(PORTF, PF0, mask & 1);
    SET(PORTF, PF6, mask & 2);
    SET(PORTL, PL3, mask & 4);
    SET(PORTA, PA4, mask & 8);
    SET(PORTC, PC1, mask & 16);
}

/* A pin is high while its contact is open. */
static struct fca_inputs read_pins(uint8_t normally_open)
{
    uint8_t d = PIND, e = PINE, j = PINJ;
    int open = (e >> PE5 & 1) | (j >> PJ1 & 1) << 1 | (d >> PD3 & 1) << 2 | (e >> PE4 & 1) << 3 |
               (j >> PJ0 & 1) << 4;
    return (struct fca_inputs){.home = (uint8_t)(open ^ normally_open), .emergency = d >> PD2 & 1};
}

void hal_direction(uint8_t axis, bool high)
{
    hal_lock(); /* the tick writes the same ports */
    switch (axis) {
    case 0: SET(PORTF, PF1, high); break;
    case 1: SET(PORTF, PF7, high); break;
    case 2: SET(PORTL, PL1, high); break;
    case 3: SET(PORTA, PA6, high); break;
    default: SET(PORTC, PC3, high);
    }
    hal_unlock();
}

void hal_enable(bool on)
{
    hal_lock();
    SET(PORTD, PD7, !on);
    SET(PORTF, PF2, !on);
    SET(PORTK, PK0, !on);
    SET(PORTA, PA2, !on);
    SET(PORTC, PC7, !on);
    hal_unlock();
}

static void start_pins(void)
{
    PORTD = _BV(PD2) | _BV(PD3); /* pull-ups */
    PORTE = _BV(PE4) | _BV(PE5);
    PORTJ = _BV(PJ0) | _BV(PJ1);
    hal_enable(false);
    DDRA = _BV(PA2) | _BV(PA4) | _BV(PA6);
    DDRC = _BV(PC1) | _BV(PC3) | _BV(PC7);
    DDRD = _BV(PD7);
    DDRF = _BV(PF0) | _BV(PF1) | _BV(PF2) | _BV(PF6) | _BV(PF7);
    DDRK = _BV(PK0);
    DDRL = _BV(PL1) | _BV(PL3);
}
