/* The filter's estimate, how it moves in time, and the scalar Kalman update.
 *
 * Acceleration and body rate are states, and the IMU only measures them. So the same filter runs
 * with an IMU, without one, and through gaps in its readings.
 */
#ifndef AT_LH_STATE_H
#define AT_LH_STATE_H

#include "airtruth.h"
#include "algebra.h"

#define AT_LH_GRAVITY_M_S2 9.80665

enum {
    AT_LH_POSITION = 0,
    AT_LH_VELOCITY = 3,
    AT_LH_ACCELERATION = 6,
    AT_LH_TURN = 9,  /* about the world's axes; folded into the attitude after each update */
    AT_LH_RATE = 12, /* in body axes */
    AT_LH_FORCE_BIAS = 15,
    AT_LH_RATE_BIAS = 18,
    AT_LH_LEAN = 21, /* x and y of gravity's reaction: the world's z is seldom quite vertical */
    AT_LH_SIZE = 23, /* relative error of the deck's apparent size */
    AT_LH_STATES = 24
};

typedef double at_lh_vector[AT_LH_STATES];

typedef struct {
    at_quat attitude;
    at_lh_vector x;
    at_lh_vector covariance[AT_LH_STATES];
} at_lh_state;

/* One step in time. The densities are those of white jerk and of white angular acceleration. */
typedef struct {
    double duration_s, jerk_m2_s5, spin_rad2_s3;
    double kick_m2_s2; /* of a sudden change in velocity, as in a landing */
} at_lh_motion;

struct at_lh_step {
    at_lh_state state;
    at_lh_motion motion; /* from the previous step; no duration if the filter started in this one */
    /* Errors that no averaging removes, and which the covariance knows nothing of. */
    at_vec bias_m2;
    double bias_rad2;
    double time_s, misfit_rad;
    int32_t status, stations;
    bool may_bridge; /* two stations agreed not long ago */
};

static inline double at_square(double x) { return x * x; }
static inline at_vec at_lh_get(const double *x) { return (at_vec){x[0], x[1], x[2]}; }

static inline void at_lh_put(double *x, at_vec v)
{
    x[0] = v.x;
    x[1] = v.y;
    x[2] = v.z;
}

/* to += factor * from */
static inline void at_lh_add(double *restrict to, double factor, const double *restrict from)
{
    for (int i = 0; i < AT_LH_STATES; i++) to[i] += factor * from[i];
}

static inline double at_lh_dot(const at_lh_vector a, const at_lh_vector b)
{
    double sum = 0.0;
    for (int i = 0; i < AT_LH_STATES; i++) sum += a[i] * b[i];
    return sum;
}

/* The sum of three variances from `first` on. */
static inline double at_lh_spread(const at_lh_state *state, int first)
{
    const at_lh_vector *p = state->covariance;
    return p[first][first] + p[first + 1][first + 1] + p[first + 2][first + 2];
}

at_quat at_lh_turn(at_vec rotation_rad);

/* Also writes F P, the covariance of the new state with the old, unless `cross` is null. */
void at_lh_predict(at_lh_state *state, const at_lh_motion *motion, at_lh_vector *cross);

/* Writes P h, and returns h' P h. */
double at_lh_project(const at_lh_state *state, const at_lh_vector h, at_lh_vector ph);

/* Updates the covariance, and adds the state's correction to `change`. */
void at_lh_update(at_lh_state *state, const at_lh_vector ph, double innovation, double variance,
                  at_lh_vector change);

void at_lh_correct(at_lh_state *state, const at_lh_vector change);

void at_lh_write_row(const at_lh_step *step, const at_lh_state *state, bool may_bridge,
                     at_lh_row *row);

#endif
