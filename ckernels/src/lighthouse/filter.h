#ifndef AT_LH_FILTER_H
#define AT_LH_FILTER_H

#include "beam.h"
#include "state.h"

#define AT_LH_NEVER_S (-1e30)
/* Sweeps within this time of each other can be compared: both generations give a full set. */
#define AT_LH_FRESH_S 0.06

/* What one beam showed lately. */
typedef struct {
    double whole_s, angles_rad[AT_LH_SENSORS]; /* its last sweep over all four sensors */
    double used_s;
    double residual_rad; /* of the last sweep used, kept up to date as the state is corrected */
    at_vec gradient;
    double refused_s;      /* its last sweep that was rejected */
    double refused_from_s; /* the first since one was used */
    double twist_rad;
} at_lh_sighting;

/* The mean of all values at first, and later of the recent ones. */
typedef struct {
    double value, count;
} at_lh_average;

struct at_lh_filter {
    at_lh_beam beams[AT_LH_BEAMS];
    at_lh_sighting sightings[AT_LH_BEAMS];
    at_lh_step now;
    at_lh_counts counts;
    at_lh_event imu;  /* the last reading */
    double jolt_m_s2; /* the largest step in its force since the last row */
    double clock_rate, known_misfit_rad, timing_s;
    int64_t tick;
    bool ticking, running;
    double started_s, crossed_s; /* the latter: when two stations were last in use */
    double waiting_from_s;       /* since when a start from one station has been possible */
    double barred_until_s[AT_LH_STATIONS];
    at_vec dilution_m2; /* position variance for one rad^2 on each beam */
    /* Noise that is learnt as it goes, all as squares. */
    at_lh_average twist, lasting_twist, misfit, lasting_misfit, acceleration, rate;
};

static inline void at_lh_learn(at_lh_average *average, double value, double memory)
{
    average->count = at_min(average->count + 1.0, memory);
    average->value += (value - average->value) / average->count;
}

/* Starts afresh from the latest whole sweeps, if they fix a pose. */
bool at_lh_start(at_lh_filter *filter, bool from_one_station);

void at_lh_take_sweep(at_lh_filter *filter, const at_lh_event *event);
void at_lh_take_imu(at_lh_filter *filter, const at_lh_event *event);

#endif
