#include "state.h"

/* Unmeasured, an acceleration or a body rate fades in about this time. */
#define FADE_S 1.0
#define FORCE_BIAS_WALK_M2_S5 1e-3
#define RATE_BIAS_WALK_RAD2_S3 1e-7
/* On real decks the apparent size wanders by several per cent as the view changes. */
#define SIZE_WALK_PER_S 3e-4
#define SIZE_FADE_S 20.0
#define MAX_BRIDGED_M 0.015

at_quat at_lh_turn(at_vec rotation_rad)
{
    /* tan(angle / 2) / angle, to the third order. */
    const at_vec v = at_scale(rotation_rad, 0.5 + at_dot(rotation_rad, rotation_rad) / 24);
    return at_quat_unit((at_quat){1.0, v.x, v.y, v.z});
}

/* m = F m */
static void transition(at_lh_vector *m, const at_mat *rotation, double dt)
{
    for (int i = 0; i < 3; i++) {
        at_lh_add(m[AT_LH_POSITION + i], dt, m[AT_LH_VELOCITY + i]);
        at_lh_add(m[AT_LH_POSITION + i], dt * dt / 2, m[AT_LH_ACCELERATION + i]);
        at_lh_add(m[AT_LH_VELOCITY + i], dt, m[AT_LH_ACCELERATION + i]);
        at_lh_add(m[AT_LH_TURN + i], dt * rotation->row[i].x, m[AT_LH_RATE]);
        at_lh_add(m[AT_LH_TURN + i], dt * rotation->row[i].y, m[AT_LH_RATE + 1]);
        at_lh_add(m[AT_LH_TURN + i], dt * rotation->row[i].z, m[AT_LH_RATE + 2]);
    }
    for (int j = 0; j < AT_LH_STATES; j++) {
        for (int i = 0; i < 3; i++) {
            m[AT_LH_ACCELERATION + i][j] *= 1.0 - dt / FADE_S;
            m[AT_LH_RATE + i][j] *= 1.0 - dt / FADE_S;
        }
        m[AT_LH_SIZE][j] *= 1.0 - dt / SIZE_FADE_S;
    }
}

static void add_noise(at_lh_vector *p, const at_mat *rotation, const at_lh_motion *motion)
{
    const double dt = motion->duration_s, spin = motion->spin_rad2_s3 * dt;
    const double reach[3] = {dt * dt / 2, dt, 1.0};
    for (int i = 0; i < 3; i++) {
        for (int a = 0; a < 3; a++) {
            for (int b = 0; b < 3; b++) {
                p[3 * a + i][3 * b + i] +=
                    motion->jerk_m2_s5 * dt * reach[a] * reach[b] / (5 - a - b);
            }
        }
        p[AT_LH_VELOCITY + i][AT_LH_VELOCITY + i] += motion->kick_m2_s2;
        double along[3];
        at_lh_put(along, at_scale(rotation->row[i], spin * dt / 2));
        for (int j = 0; j < 3; j++) {
            p[AT_LH_TURN + i][AT_LH_RATE + j] += along[j];
            p[AT_LH_RATE + j][AT_LH_TURN + i] += along[j];
        }
        p[AT_LH_TURN + i][AT_LH_TURN + i] += spin * dt * dt / 3;
        p[AT_LH_RATE + i][AT_LH_RATE + i] += spin;
        p[AT_LH_FORCE_BIAS + i][AT_LH_FORCE_BIAS + i] += FORCE_BIAS_WALK_M2_S5 * dt;
        p[AT_LH_RATE_BIAS + i][AT_LH_RATE_BIAS + i] += RATE_BIAS_WALK_RAD2_S3 * dt;
    }
    p[AT_LH_SIZE][AT_LH_SIZE] += SIZE_WALK_PER_S * dt;
}

void at_lh_predict(at_lh_state *state, const at_lh_motion *motion, at_lh_vector *cross)
{
    const double dt = motion->duration_s;
    const at_mat rotation = at_quat_matrix(state->attitude);
    at_lh_vector *p = state->covariance;
    double *x = state->x;

    const at_quat turn = at_lh_turn(at_scale(at_lh_get(x + AT_LH_RATE), dt));
    state->attitude = at_quat_unit(at_quat_multiply(state->attitude, turn));
    for (int i = 0; i < 3; i++) {
        x[AT_LH_POSITION + i] += dt * (x[AT_LH_VELOCITY + i] + dt / 2 * x[AT_LH_ACCELERATION + i]);
        x[AT_LH_VELOCITY + i] += dt * x[AT_LH_ACCELERATION + i];
        x[AT_LH_ACCELERATION + i] *= 1.0 - dt / FADE_S;
        x[AT_LH_RATE + i] *= 1.0 - dt / FADE_S;
    }
    x[AT_LH_SIZE] *= 1.0 - dt / SIZE_FADE_S;

    transition(p, &rotation, dt);
    if (cross) AT_MEMCPY(cross, p, sizeof state->covariance);
    for (int i = 0; i < AT_LH_STATES; i++) {
        for (int j = 0; j < i; j++) {
            const double kept = p[i][j];
            p[i][j] = p[j][i];
            p[j][i] = kept;
        }
    }
    transition(p, &rotation, dt);
    /* Rounding would otherwise let the two halves drift apart. */
    for (int i = 0; i < AT_LH_STATES; i++) {
        for (int j = 0; j < i; j++) p[j][i] = p[i][j];
    }
    add_noise(p, &rotation, motion);
}

double at_lh_project(const at_lh_state *state, const at_lh_vector h, at_lh_vector ph)
{
    double variance = 0.0;
    for (int i = 0; i < AT_LH_STATES; i++) ph[i] = 0.0;
    for (int i = 0; i < AT_LH_STATES; i++) {
        if (h[i] != 0.0) at_lh_add(ph, h[i], state->covariance[i]);
    }
    for (int i = 0; i < AT_LH_STATES; i++) variance += h[i] * ph[i];
    return variance;
}

void at_lh_update(at_lh_state *state, const at_lh_vector ph, double innovation, double variance,
                  at_lh_vector change)
{
    const double weight = 1.0 / variance;
    at_lh_add(change, innovation * weight, ph);
    for (int i = 0; i < AT_LH_STATES; i++) at_lh_add(state->covariance[i], -ph[i] * weight, ph);
}

void at_lh_correct(at_lh_state *state, const at_lh_vector change)
{
    const at_quat turn = at_lh_turn(at_lh_get(change + AT_LH_TURN));
    state->attitude = at_quat_multiply(turn, state->attitude);
    at_lh_add(state->x, 1.0, change);
    at_lh_put(state->x + AT_LH_TURN, (at_vec){0.0, 0.0, 0.0});
}

void at_lh_write_row(const at_lh_step *step, const at_lh_state *state, bool may_bridge,
                     at_lh_row *row)
{
    *row = (at_lh_row){.time_s = step->time_s, .status = step->status, .stations = step->stations};
    if (step->status == AT_LH_SEARCHING) return;
    /* An IMU, or the motion before and after, may stand in for a second station. */
    if (step->status == AT_LH_ONE_STATION && may_bridge &&
        at_lh_spread(state, AT_LH_POSITION) < at_square(MAX_BRIDGED_M)) {
        row->status = AT_LH_OK;
    }
    double bias_m2[3];
    at_lh_put(bias_m2, step->bias_m2);
    for (int i = 0; i < 3; i++) {
        const int turn = AT_LH_TURN + i;
        row->position_m[i] = state->x[AT_LH_POSITION + i];
        row->velocity_m_s[i] = state->x[AT_LH_VELOCITY + i];
        row->sigma_m[i] = at_sqrt(at_max(state->covariance[i][i], 0.0) + bias_m2[i]);
        row->sigma_rad[i] = at_sqrt(at_max(state->covariance[turn][turn], 0.0) + step->bias_rad2);
    }
    const at_quat q = state->attitude;
    row->quaternion[0] = q.w;
    at_lh_put(row->quaternion + 1, (at_vec){q.x, q.y, q.z});
    row->misfit_rad = step->misfit_rad;
}
