/* The Lighthouse filter on a flight made with libm, and on garbage. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "airtruth.h"
#include "maths.h"

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "line %d: %s\n", __LINE__, #condition);                                \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

#define ROWS 150
#define EVENTS 450

static uint32_t seed = 1;

static double uniform(void)
{
    seed = seed * 1664525u + 1013904223u;
    return seed / 2147483648.0 - 1.0;
}

static void check_trigonometry(void)
{
    for (int i = 0; i < 2000; i++) {
        const double x = uniform(), y = uniform();
        const at_turn turn = at_cos_sin(20 * x);
        CHECK(fabs(at_atan2(y, x) - atan2(y, x)) < 2e-15);
        CHECK(fabs(turn.cos - cos(20 * x)) + fabs(turn.sin - sin(20 * x)) < 1e-14);
    }
}

/* Stations 0 and 15, 2 m up and 3 m out along -x and -y, looking level. */
static at_lh_config room(int generation)
{
    at_lh_config config = {.generation = generation, .clock_rate = 1.0};
    config.stations[0] = (at_lh_station){
        .present = 1, .origin_m = {-3, 0, 2}, .rotation = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
    config.stations[15] = (at_lh_station){
        .present = 1, .origin_m = {0, -3, 2}, .rotation = {{0, -1, 0}, {1, 0, 0}, {0, 0, 1}}};
    return config;
}

/* A level deck that moves along x at 0.5 m/s. */
static void fly(const at_lh_config *config, at_lh_event *events)
{
    for (int i = 0; i < EVENTS; i++) {
        at_lh_event *event = &events[i];
        *event = (at_lh_event){i / 300.0, AT_LH_IMU, 0, {0, 0, 0, 0, 0, 9.80665}};
        if (i % 3 == 0) continue;
        event->station = i % 6 < 3 ? 0 : 15;
        event->sweep = i % 3 - 1;
        const at_lh_station *station = &config->stations[event->station];
        for (int sensor = 0; sensor < 4; sensor++) {
            const double world[3] = {0.5 * event->time_s + (sensor < 2 ? -0.015 : 0.015),
                                     sensor % 2 ? -0.0075 : 0.0075, 0.5};
            double p[3] = {0};
            for (int j = 0; j < 9; j++)
                p[j % 3] +=
                    station->rotation[j / 3][j % 3] * (world[j / 3] - station->origin_m[j / 3]);
            const double lean =
                asin(p[2] * tan(event->sweep ? AT_PI / 6 : -AT_PI / 6) / hypot(p[0], p[1]));
            event->values[sensor] =
                5e-5 * uniform() + (config->generation == 1 ? atan2(p[1 + event->sweep], p[0])
                                                            : atan2(p[1], p[0]) + lean);
        }
    }
}

/* In small pieces, and into buffers of exactly the stated size. Returns the number of rows. */
static int32_t track(const at_lh_config *config, const at_lh_event *events, at_lh_row *rows,
                     at_lh_row *smoothed)
{
    at_lh_filter *filter = malloc(at_lh_filter_bytes());
    char *steps = malloc(ROWS * at_lh_step_bytes());
    CHECK(at_lh_filter_init(filter, config) == AT_OK);
    int32_t count = 0, taken = 0;
    for (int32_t done = 0; done < EVENTS && count < ROWS; done += taken) {
        at_lh_step *step = (void *)(steps + (size_t)count * at_lh_step_bytes());
        count += at_lh_filter_run(filter, events + done, EVENTS - done, &taken, rows + count, step,
                                  ROWS - count < 7 ? ROWS - count : 7);
    }
    at_lh_smooth((void *)steps, count, smoothed);
    free(steps);
    free(filter);
    return count;
}

static void check_row(const at_lh_row *row)
{
    const double *p = row->position_m;
    CHECK(hypot(hypot(p[0] - 0.5 * row->time_s, p[1]), p[2] - 0.5) < 1e-3);
    CHECK(fabs(row->quaternion[0]) > 0.9995 && row->sigma_m[0] > 0.0 && row->sigma_m[0] < 0.02);
}

static void check_flight(int generation)
{
    static at_lh_event events[EVENTS];
    static at_lh_row rows[ROWS], smoothed[ROWS];
    const at_lh_config config = room(generation);
    fly(&config, events);
    CHECK(track(&config, events, rows, smoothed) == ROWS);
    for (int i = 20; i < ROWS; i++) {
        CHECK(rows[i].status == AT_LH_OK && rows[i].stations == 2);
        check_row(&rows[i]);
        check_row(&smoothed[i]);
    }

    const double garbage[] = {NAN, INFINITY, -1e300, 1e5, 3.0, -3.0};
    for (int i = 0; i < 60; i++) {
        at_lh_event *event = &events[(int)((uniform() + 1.0) * 100)];
        if (i % 3 == 0)
            event->values[i % 4] = garbage[i / 3 % (event->station == AT_LH_IMU ? 4 : 6)];
        if (i % 6 == 1) event->time_s = garbage[i / 6 % 3];
        if (i % 6 == 2) event->station = (int32_t)(uniform() * 200) | 16;
        if (i % 6 == 4) event->sweep = i % 4 ? -1 : 2;
    }
    CHECK(track(&config, events, rows, smoothed) == ROWS);
    CHECK(rows[ROWS - 1].status == AT_LH_OK);
    check_row(&rows[ROWS - 1]);

    for (int i = 0; i < EVENTS; i++) {
        for (int j = 0; j < 6; j++) events[i].values[j] = uniform();
    }
    const int32_t count = track(&config, events, rows, smoothed);
    for (int i = 0; i < count; i++) CHECK(rows[i].status != AT_LH_OK);
}

static void check_bad_configurations(void)
{
    at_lh_filter *filter = malloc(at_lh_filter_bytes());
    for (int fault = 0; fault < 7; fault++) {
        at_lh_config config = room(fault ? 2 : 3);
        if (fault == 1) config.clock_rate = NAN;
        if (fault == 2) config.stations[15].rotation[2][2] = -1.0;
        if (fault == 3) config.stations[0].factory[1].gibphase = INFINITY;
        if (fault == 4) config.stations[0].origin_m[1] = NAN;
        if (fault == 5) config.sensors_m[2][1] = NAN;
        if (fault == 6) config.sensors_m[0][0] = 0.01; /* all on one line */
        CHECK(at_lh_filter_init(filter, &config) == AT_BAD_CONFIG);
    }
    free(filter);
}

int main(void)
{
    check_trigonometry();
    check_flight(1);
    check_flight(2);
    check_bad_configurations();
    return 0;
}
