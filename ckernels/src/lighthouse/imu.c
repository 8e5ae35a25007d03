/* IMU readings as scalar updates. */
#include "filter.h"

/* For readings every 10 ms: a floor, and a part of the signal for errors of scale and timing. */
#define RATE_NOISE_RAD_S 0.03
#define RATE_NOISE_PART 0.03
#define FORCE_NOISE_M_S2 0.3
#define FORCE_NOISE_PART 0.03
/* Innovations within these are never refused: the range of a consumer IMU. */
#define RATE_RANGE_RAD_S 40.0
#define FORCE_RANGE_M_S2 250.0

static void use_imu(at_lh_filter *filter, const double *values, double weight)
{
    at_lh_state *state = &filter->now.state;
    const double *x = state->x;
    const at_vec rate = at_lh_get(values), acceleration = at_lh_get(x + AT_LH_ACCELERATION);
    const at_vec up = {x[AT_LH_LEAN], x[AT_LH_LEAN + 1], AT_LH_GRAVITY_M_S2};
    const at_vec force = at_add_scaled(acceleration, 1.0, up);
    const at_mat axes = at_quat_matrix(at_quat_conjugate(state->attitude));
    const double rate_noise2 =
        at_square(RATE_NOISE_RAD_S) + at_square(RATE_NOISE_PART) * at_dot(rate, rate);
    const double force_noise2 = at_square(FORCE_NOISE_M_S2) +
                                at_square(FORCE_NOISE_PART) * at_dot(acceleration, acceleration);
    at_lh_vector change = {0.0};
    for (int i = 0; i < 3; i++) {
        at_lh_vector h = {0.0};
        h[AT_LH_RATE + i] = h[AT_LH_RATE_BIAS + i] = 1.0;
        at_lh_gated_update(state, h, values[i] - at_lh_dot(h, x), rate_noise2 / weight,
                           RATE_RANGE_RAD_S, change);
    }
    for (int i = 0; i < 3; i++) {
        at_lh_vector h = {0.0};
        at_lh_put(h + AT_LH_ACCELERATION, axes.row[i]);
        at_lh_put(h + AT_LH_TURN, at_cross(axes.row[i], force));
        h[AT_LH_FORCE_BIAS + i] = 1.0;
        h[AT_LH_LEAN] = axes.row[i].x;
        h[AT_LH_LEAN + 1] = axes.row[i].y;
        const double predicted = at_dot(axes.row[i], force) + x[AT_LH_FORCE_BIAS + i];
        at_lh_gated_update(state, h, values[3 + i] - predicted, force_noise2 / weight,
                           FORCE_RANGE_M_S2, change);
    }
    at_lh_apply(filter, change);
}

void at_lh_take_imu(at_lh_filter *filter, const at_lh_event *event)
{
    const double step_s = event->time_s - filter->imu.time_s;
    if (!(step_s > 1e-5)) return;
    /* Along the line through the last two readings, to the time of the state. */
    const double ahead = at_max(-0.5, at_min((filter->now.time_s - event->time_s) / step_s, 0.5));
    double values[6];
    for (int i = 0; i < 6; i++) {
        if (!(at_abs(event->values[i]) < 1e4)) return;
        values[i] = event->values[i] + ahead * (event->values[i] - filter->imu.values[i]);
    }
    const at_vec jolt =
        at_add_scaled(at_lh_get(event->values + 3), -1.0, at_lh_get(filter->imu.values + 3));
    if (step_s < AT_LH_FRESH_S)
        filter->jolt_m_s2 = at_max(filter->jolt_m_s2, at_sqrt(at_dot(jolt, jolt)));
    filter->imu = *event;
    if (filter->running) use_imu(filter, values, at_min(step_s * AT_LH_ROWS_PER_S, 1.0));
}
