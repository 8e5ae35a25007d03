/* Sweeps and IMU readings as scalar updates.
 *
 * An error in a station's pose or optics shifts a sweep's four angles alike, while their
 * differences stay good to tens of microradians. So a sweep enters as its mean and as differences,
 * each with its own noise.
 */
#include "filter.h"

#define GATE_SIGMAS 5.0
#define MIN_GATE_RAD 2e-3
#define FULL_WEIGHT_SIGMAS 3.0
#define MIN_NOISE_RAD 2e-5
#define TIMING_S 3e-4
#define TWIST_MEMORY 200.0
/* A lasting error counts for more than noise of its size, since it does not average out. */
#define LASTING_TWIST_WEIGHT 60.0
/* For readings every 10 ms: a floor, and a part of the signal for errors of scale and timing. */
#define RATE_NOISE_RAD_S 0.03
#define RATE_NOISE_PART 0.03
#define FORCE_NOISE_M_S2 0.3
#define FORCE_NOISE_PART 0.03

typedef struct {
    double residual_rad;
    at_lh_vector h;
} angle;

static double dot(const at_lh_vector a, const at_lh_vector b)
{
    double sum = 0.0;
    for (int i = 0; i < AT_LH_STATES; i++) sum += a[i] * b[i];
    return sum;
}

/* Keeps the residuals by which the stations are compared in step with the state. */
static void correct(at_lh_filter *filter, const at_lh_vector change)
{
    at_lh_correct(&filter->now.state, change);
    for (at_lh_sighting *s = filter->sightings; s < filter->sightings + AT_LH_BEAMS; s++) {
        const double age_s = filter->now.time_s - s->used_s;
        if (age_s > AT_LH_FRESH_S) continue;
        at_vec shift_m = at_lh_get(change + AT_LH_POSITION);
        shift_m = at_add_scaled(shift_m, -age_s, at_lh_get(change + AT_LH_VELOCITY));
        shift_m = at_add_scaled(shift_m, age_s * age_s / 2, at_lh_get(change + AT_LH_ACCELERATION));
        s->residual_rad -= at_dot(s->gradient, shift_m);
    }
}

/* The seen angles against the pose at the time of the sweep. Returns how many. */
static int compare(const at_lh_filter *filter, const at_lh_event *event, angle *angles)
{
    const double *x = filter->now.state.x;
    const double age_s = (filter->now.time_s - event->time_s) / filter->clock_rate;
    at_vec deck_m = at_add_scaled(at_lh_get(x), -age_s, at_lh_get(x + AT_LH_VELOCITY));
    deck_m = at_add_scaled(deck_m, age_s * age_s / 2, at_lh_get(x + AT_LH_ACCELERATION));
    const at_quat back = at_lh_turn(at_scale(at_lh_get(x + AT_LH_RATE), -age_s));
    const at_mat rotation = at_quat_matrix(at_quat_multiply(filter->now.state.attitude, back));
    const at_lh_beam *beam = &filter->beams[2 * event->station + event->sweep];

    int count = 0;
    for (int sensor = 0; sensor < AT_LH_SENSORS; sensor++) {
        const at_vec arm_m = at_mat_apply(&rotation, at_lh_sensor_m(sensor));
        const at_vec point_m = at_add_scaled(deck_m, 1.0 + x[AT_LH_SIZE], arm_m);
        double predicted_rad;
        at_vec g;
        if (!(at_abs(event->values[sensor]) < 4.0)) continue;
        if (!at_lh_beam_angle(beam, point_m, &predicted_rad, &g)) continue;
        angle *a = &angles[count++];
        *a = (angle){.residual_rad = event->values[sensor] - predicted_rad};
        const at_vec by_turn = at_cross(arm_m, g);
        at_lh_put(a->h + AT_LH_POSITION, g);
        at_lh_put(a->h + AT_LH_VELOCITY, at_scale(g, -age_s));
        at_lh_put(a->h + AT_LH_ACCELERATION, at_scale(g, age_s * age_s / 2));
        at_lh_put(a->h + AT_LH_TURN, by_turn);
        at_lh_put(a->h + AT_LH_RATE, at_scale(at_mat_apply_inverse(&rotation, by_turn), -age_s));
        a->h[AT_LH_SIZE] = at_dot(g, arm_m);
    }
    return count;
}

/* A flat deck cannot show a twist, so the twist measures the sensors' noise whatever the pose, and
 * its likeness from one sweep to the next measures their lasting error. */
static void learn_twist(at_lh_filter *filter, at_lh_sighting *sighting, const angle *a)
{
    const double limit_rad = 3.0 * at_sqrt(filter->twist.value) + MIN_NOISE_RAD;
    double twist_rad =
        (a[0].residual_rad - a[1].residual_rad - a[2].residual_rad + a[3].residual_rad) / 2;
    /* A reflection must not teach noise, but noise must be learnt however large it is. */
    if (filter->twist.count > 20.0 && at_abs(twist_rad) > 3.0 * limit_rad) {
        filter->twist.value *= 1.0 + 1.0 / TWIST_MEMORY;
        return;
    }
    twist_rad = at_max(-limit_rad, at_min(twist_rad, limit_rad));
    at_lh_learn(&filter->twist, twist_rad * twist_rad, TWIST_MEMORY);
    at_lh_learn(&filter->lasting_twist, twist_rad * sighting->twist_rad, 5 * TWIST_MEMORY);
    sighting->twist_rad = twist_rad;
}

/* Keeps the largest group that agrees, if it is most of them. Returns its size. */
static int drop_strays(angle *angles, int count, double tolerance_rad)
{
    int most = 0, kept = 0;
    double centre_rad = 0.0;
    for (int i = 0; i < count; i++) {
        int near = 0;
        for (int j = 0; j < count; j++) {
            near += at_abs(angles[i].residual_rad - angles[j].residual_rad) <= tolerance_rad;
        }
        if (near > most) most = near, centre_rad = angles[i].residual_rad;
    }
    if (2 * most <= count) return 0;
    for (int i = 0; i < count; i++) {
        if (!(at_abs(angles[i].residual_rad - centre_rad) <= tolerance_rad)) continue;
        if (kept != i) angles[kept] = angles[i];
        kept++;
    }
    return kept;
}

/* Makes the first of them their mean, and the others differences whose noises are independent and
 * as large as one angle's (Helmert's contrasts). */
static void to_contrasts(angle *angles, int count)
{
    angle *mean = angles;
    for (int n = 1; n < count; n++) {
        angle *next = &angles[n];
        const double share = 1.0 / (n + 1), scale = at_sqrt(n * share);
        at_lh_add(next->h, -1.0, mean->h);
        at_lh_add(mean->h, share, next->h);
        next->residual_rad -= mean->residual_rad;
        mean->residual_rad += share * next->residual_rad;
        next->residual_rad *= scale;
        for (int i = 0; i < AT_LH_STATES; i++) next->h[i] *= scale;
    }
}

/* False, and no update, if the innovation is beyond both GATE_SIGMAS and `gate`. */
static bool update(at_lh_state *state, const at_lh_vector h, double residual, double noise2,
                   double gate, at_lh_vector change)
{
    at_lh_vector ph;
    const double variance = at_lh_project(state, h, ph) + noise2;
    const double innovation = residual - dot(h, change), sigmas2 = at_square(innovation) / variance;
    if (!(variance > 0.0)) return false;
    if (!(sigmas2 < at_square(GATE_SIGMAS) || at_abs(innovation) < gate)) return false;
    const double doubt = at_sqrt(at_max(sigmas2 / at_square(FULL_WEIGHT_SIGMAS), 1.0));
    at_lh_update(state, ph, innovation, variance + noise2 * (doubt - 1.0), change);
    return true;
}

/* Returns how many angles were used. */
static int use_sweep(at_lh_filter *filter, const at_lh_event *event, at_lh_sighting *sighting)
{
    at_lh_state *state = &filter->now.state;
    angle angles[AT_LH_SENSORS];
    int count = compare(filter, event, angles);
    if (!count) return 0;
    if (count == AT_LH_SENSORS) learn_twist(filter, sighting, angles);

    const at_vec gradient = at_lh_get(angles[0].h);
    const double per_m2 = at_dot(gradient, gradient),
                 reach2 = per_m2 * at_square(AT_LH_HALF_LENGTH_M);
    const double turn2 = at_lh_spread(state, AT_LH_TURN);
    const double shift2 = per_m2 * at_lh_spread(state, AT_LH_POSITION);
    const double noise2 = filter->twist.value + at_square(MIN_NOISE_RAD);
    const double lasting2 = at_max(filter->lasting_twist.value, 0.0);
    const double shape2 = reach2 * (turn2 + shift2 + state->covariance[AT_LH_SIZE][AT_LH_SIZE]);
    count =
        drop_strays(angles, count, GATE_SIGMAS * at_sqrt(2 * noise2 + 8 * lasting2 + 2 * shape2));
    if (!count) return 0;
    to_contrasts(angles, count);

    /* The squares of shift2 and turn2 stand for what the linearisation misses. */
    const double late_rad = TIMING_S * at_dot(gradient, at_lh_get(state->x + AT_LH_VELOCITY));
    const double mean_noise2 =
        noise2 / count + filter->misfit.value + at_square(late_rad) + at_square(shift2) / 4;
    const double contrast_noise2 =
        noise2 + LASTING_TWIST_WEIGHT * lasting2 + reach2 * at_square(turn2 + shift2);
    at_lh_vector change = {0.0};
    if (!update(state, angles[0].h, angles[0].residual_rad, mean_noise2, MIN_GATE_RAD, change)) {
        return 0;
    }
    for (int i = 1; i < count; i++) {
        update(state, angles[i].h, angles[i].residual_rad, contrast_noise2, 0.0, change);
    }
    sighting->used_s = event->time_s;
    sighting->residual_rad = angles[0].residual_rad;
    sighting->gradient = gradient;
    correct(filter, change);
    return count;
}

void at_lh_take_sweep(at_lh_filter *filter, const at_lh_event *event)
{
    at_lh_sighting *sighting = &filter->sightings[2 * event->station + event->sweep];
    int seen = 0;
    for (int sensor = 0; sensor < AT_LH_SENSORS; sensor++) {
        seen += at_abs(event->values[sensor]) < 4.0;
    }
    if (seen == AT_LH_SENSORS) {
        sighting->whole_s = event->time_s;
        AT_MEMCPY(sighting->angles_rad, event->values, sizeof sighting->angles_rad);
    }
    if (!seen || !filter->running || event->time_s < filter->barred_until_s[event->station]) return;

    const int used = use_sweep(filter, event, sighting);
    filter->counts.used[event->station] += used;
    filter->counts.rejected[event->station] += seen - used;
    if (used) return;
    if (sighting->refused_s <= sighting->used_s || event->time_s - sighting->refused_s > 0.5) {
        sighting->refused_from_s = event->time_s;
    }
    sighting->refused_s = event->time_s;
}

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
        update(state, h, values[i] - dot(h, x), rate_noise2 / weight, 40.0, change);
    }
    for (int i = 0; i < 3; i++) {
        at_lh_vector h = {0.0};
        at_lh_put(h + AT_LH_ACCELERATION, axes.row[i]);
        at_lh_put(h + AT_LH_TURN, at_cross(axes.row[i], force));
        h[AT_LH_FORCE_BIAS + i] = 1.0;
        h[AT_LH_LEAN] = axes.row[i].x;
        h[AT_LH_LEAN + 1] = axes.row[i].y;
        const double predicted = at_dot(axes.row[i], force) + x[AT_LH_FORCE_BIAS + i];
        update(state, h, values[3 + i] - predicted, force_noise2 / weight, 250.0, change);
    }
    correct(filter, change);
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
