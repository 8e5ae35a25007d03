#ifndef AT_LH_FILTER_H
#define AT_LH_FILTER_H

#include "beam.h"
#include "deck.h"
#include "state.h"

#define AT_LH_NEVER_S (-1e30)
/* Sweeps within this time of each other can be compared: both generations give a full set. */
#define AT_LH_FRESH_S 0.06
#define AT_LH_GATE_SIGMAS 5.0
#define AT_LH_FULL_WEIGHT_SIGMAS 3.0

/* What one beam showed lately. */
typedef struct {
    double broad_s, angles_rad[AT_LH_SENSORS]; /* its last sweep over three sensors or more */
    double seen_s, used_s;
    double checked_s;    /* the last that was used while the pose was sure enough to refuse it */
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
    /* How badly each station's image of the deck fits its pose: a squared share of the image. */
    at_lh_average distortion[AT_LH_STATIONS];
    at_lh_deck deck;
    at_lh_step now;
    at_lh_counts counts;
    at_lh_event imu;   /* the last reading */
    double jolt_m_s2;  /* the largest step in its force since the last row */
    double jostled_m2; /* fades after an impact, or a sweep that the motion did not explain */
    double clock_rate, known_misfit_rad, timing_s;
    int64_t tick;
    bool ticking, running;
    int32_t doubt_rows; /* up by one for each row that contradicts itself, else down by one */
    double started_s, crossed_s; /* the latter: when two stations were last in use */
    double twisted_s;            /* the last sweep over all four sensors */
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

/* Starts afresh from the latest broad sweeps, if they fix a pose. */
bool at_lh_start(at_lh_filter *filter, bool from_one_station);

/* A mirror shows the deck as if from behind, while any other station sees it from the front. This
 * gives 1 or -1 for the side on which a station clearly is, or 0. */
int at_lh_side(const at_lh_beam *beam, at_vec position_m, at_quat attitude);

/* False, and no update, if the innovation is beyond both AT_LH_GATE_SIGMAS and `gate`. */
bool at_lh_gated_update(at_lh_state *state, const at_lh_vector h, double residual, double noise2,
                        double gate, at_lh_vector change);

/* Corrects the state, and with it the residuals by which the stations are compared. */
void at_lh_apply(at_lh_filter *filter, const at_lh_vector change);

void at_lh_take_sweep(at_lh_filter *filter, const at_lh_event *event);
void at_lh_take_imu(at_lh_filter *filter, const at_lh_event *event);

#endif
