/* A bench for the firmware without hardware: virtual stages, a pty and a console (rig.c) around
 * a machine, which is either the core itself (host.c) or an AVR image under simavr (simavr.c). */
#ifndef FCA_RIG_H
#define FCA_RIG_H

#include "fca.h"

#define RIG_AXES FCA_MAX_AXES

/* What the machine defines. */
void machine_open(const char *image); /* NULL if none was named */
void machine_reset(void);
void machine_run(void);    /* one millisecond */
void machine_report(void); /* prints further members of the JSON report, each after a comma */

/* What the rig defines. */
int rig_take(void); /* the next byte from the host, or -1 */
void rig_put(uint8_t byte);
void rig_step(uint8_t axis, bool forward);
void rig_enable(bool on);
void rig_level(uint8_t axis, uint16_t level);
struct fca_inputs rig_inputs(void);
uint8_t rig_normally_open(void); /* mask of the axes whose switches close when they trip */
void rig_fail(const char *message); /* exits */

#endif
