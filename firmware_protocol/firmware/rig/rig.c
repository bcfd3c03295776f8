/* docs/firmware.md describes the options and the console. POSIX only. */
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include "rig.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define START 600    /* steps from the home switch, which trips below 0 */
#define CAM 300      /* steps for which the switch of a ring stays tripped */
#define MOST_LAG 0.005 /* s that the machine catches up; beyond that, its time runs slow */

static struct {
    long position[RIG_AXES], pulses[RIG_AXES], level[RIG_AXES];
    long far;                /* the far switches trip above this */
    long turn;               /* steps; if not 0, every stage is an endless ring */
    long emergency, notices; /* as in struct fca_inputs */
    long stalled, cut, dead, flipped, open; /* masks */
    bool enabled, moved;
} stages = {.far = 21000};

static struct queue {
    uint8_t bytes[1 << 16];
    uint16_t in, out;
} from_host, to_host;

static unsigned long long milliseconds;
static FILE *trace;

void rig_fail(const char *message)
{
    fprintf(stderr, "%s\n", message);
    exit(2);
}

static void push(struct queue *queue, uint8_t byte)
{
    if ((uint16_t)(queue->in + 1) != queue->out)
        queue->bytes[queue->in++] = byte;
}

static int pop(struct queue *queue)
{
    return queue->in == queue->out ? -1 : queue->bytes[queue->out++];
}

int rig_take(void)
{
    return pop(&from_host);
}

void rig_put(uint8_t byte)
{
    push(&to_host, byte);
}

void rig_step(uint8_t axis, bool forward)
{
    stages.pulses[axis]++;
    stages.moved = true;
    if (stages.enabled)
        stages.position[axis] += forward != (stages.flipped >> axis & 1) ? 1 : -1;
}

void rig_enable(bool on)
{
    stages.enabled = on;
}

void rig_level(uint8_t axis, uint16_t level)
{
    stages.level[axis] = level;
}

struct fca_inputs rig_inputs(void)
{
    long home = stages.cut, far = 0;
    for (int n = 0; n < RIG_AXES; n++) {
        long at = stages.position[n], turn = stages.turn;
        home |= (turn > 0 ? ((at + CAM) % turn + turn) % turn < CAM : at < 0) << n;
        far |= (turn <= 0 && at > stages.far) << n;
    }
    return (struct fca_inputs){(uint8_t)(home & ~stages.dead), (uint8_t)far,
                               (uint8_t)stages.stalled, stages.emergency != 0,
                               (uint8_t)stages.notices};
}

uint8_t rig_normally_open(void)
{
    return (uint8_t)stages.open;
}

static void run(long count)
{
    for (; count > 0; count--, milliseconds++) {
        machine_run();
        for (int n = 0; trace && stages.moved && n < RIG_AXES; n++)
            fprintf(trace, "%ld%c", stages.position[n], n + 1 < RIG_AXES ? ' ' : '\n');
        stages.moved = false;
    }
}

static void print_list(const char *name, const long *values)
{
    printf(", \"%s\": [", name);
    for (int n = 0; n < RIG_AXES; n++)
        printf("%ld%s", values[n], n + 1 < RIG_AXES ? ", " : "]");
}

static void report(bool with_bytes)
{
    printf("{\"ms\": %llu, \"enabled\": %s", milliseconds, stages.enabled ? "true" : "false");
    print_list("position", stages.position);
    print_list("pulses", stages.pulses);
    print_list("level", stages.level);
    machine_report();
    printf(", \"sent\": \"");
    for (int byte; with_bytes && (byte = pop(&to_host)) >= 0;)
        printf("%02x", (unsigned)byte);
    puts("\"}");
}

static bool obey(const char *line)
{
    const struct {
        const char *name;
        long *value;
    } knobs[] = {{"emergency", &stages.emergency}, {"notices", &stages.notices},
                 {"stall", &stages.stalled},       {"cut", &stages.cut},
                 {"dead", &stages.dead},           {"flip", &stages.flipped},
                 {"far", &stages.far},             {"turn", &stages.turn},
                 {"open", &stages.open}};
    char word[16] = "";
    long first, second;
    int words = sscanf(line, "%15s %ld %ld", word, &first, &second);
    for (size_t k = 0; k < sizeof knobs / sizeof *knobs; k++) {
        if (words == 2 && !strcmp(word, knobs[k].name)) {
            *knobs[k].value = first;
            return true;
        }
    }
    if (!strncmp(line, "send ", 5)) {
        unsigned byte;
        int used;
        for (line += 5; sscanf(line, "%2x%n", &byte, &used) == 1; line += used)
            push(&from_host, (uint8_t)byte);
    } else if (words == 2 && !strcmp(word, "run")) {
        run(first);
    } else if (words == 3 && !strcmp(word, "place") && first >= 0 && first < RIG_AXES) {
        stages.position[first] = second;
    } else if (!strcmp(word, "reset")) {
        machine_reset();
    } else {
        return words < 1 || !strcmp(word, "look");
    }
    return true;
}

/* Obeys one line of the console. False when it has ended. */
static bool converse(bool with_bytes)
{
    static char *line;
    static size_t room;
    if (getline(&line, &room, stdin) < 0)
        return false;
    if (obey(line))
        report(with_bytes);
    else
        puts("{\"error\": \"unknown command; see docs/firmware.md\"}");
    fflush(stdout);
    return true;
}

static int open_pty(void)
{
    struct termios mode;
    int near = posix_openpt(O_RDWR | O_NOCTTY);
    if (near < 0 || grantpt(near) || unlockpt(near))
        rig_fail("Cannot make a pty.");
    /* The far end stays open, so that reads do not fail between one client and the next. */
    int far = open(ptsname(near), O_RDWR | O_NOCTTY);
    if (far < 0 || tcgetattr(far, &mode))
        rig_fail("Cannot open the pty.");
    cfmakeraw(&mode);
    tcsetattr(far, TCSANOW, &mode);
    fcntl(near, F_SETFL, O_NONBLOCK);
    puts(ptsname(near));
    fflush(stdout);
    return near;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void serve(double speed)
{
    struct pollfd ends[] = {{STDIN_FILENO, POLLIN, 0}, {open_pty(), POLLIN, 0}};
    double reached = now();
    setvbuf(stdin, NULL, _IONBF, 0); /* poll cannot see lines that wait in a buffer */
    for (;;) {
        uint8_t bytes[4096];
        poll(ends, 2, 1);
        if (ends[0].revents && !converse(false))
            return;
        ssize_t size = read(ends[1].fd, bytes, sizeof bytes);
        for (ssize_t k = 0; k < size; k++)
            push(&from_host, bytes[k]);
        double present = now(), millisecond = 1e-3 / speed;
        if (present - reached > MOST_LAG + millisecond)
            reached = present - MOST_LAG - millisecond;
        long due = (long)((present - reached) / millisecond);
        reached += (double)due * millisecond;
        run(due);
        for (size = 0; size < (ssize_t)sizeof bytes && to_host.in != to_host.out; size++)
            bytes[size] = (uint8_t)pop(&to_host);
        if (size && write(ends[1].fd, bytes, (size_t)size) < 0)
            continue; /* nobody reads, and a real line would lose them too */
    }
}

int main(int count, char **words)
{
    const char *image = NULL;
    double speed = 1;
    bool paused = false;
    for (int k = 1; k < count; k++) {
        if (!strcmp(words[k], "--paused")) {
            paused = true;
        } else if (!strcmp(words[k], "--speed") && k + 1 < count) {
            speed = atof(words[++k]);
            if (!(speed >= 0.01 && speed <= 1000))
                rig_fail("--speed must be from 0.01 to 1000.");
        } else if (!strcmp(words[k], "--trace") && k + 1 < count) {
            if (!(trace = fopen(words[++k], "wx")))
                rig_fail("Cannot make the trace file. Choose a new name in a folder that exists.");
        } else if (words[k][0] != '-' && !image) {
            image = words[k];
        } else {
            rig_fail("The options are --paused, --speed FACTOR and --trace FILE.");
        }
    }
    for (int n = 0; n < RIG_AXES; n++)
        stages.position[n] = START;
    machine_open(image);
    if (paused)
        while (converse(true))
            continue;
    else
        serve(speed);
    return 0;
}
