/* Sweeps as scalar updates.
 *
 * An error in a station's pose or optics shifts a sweep's four angles alike, while their
 * differences stay good to tens of microradians. So a sweep enters as its mean and as differences,
 * each with its own noise.
 */
#include "filter.h"

#define MIN_GATE_RAD 2e-3
#define MIN_NOISE_RAD 2e-5
#define TIMING_S 3e-4
#define TWIST_MEMORY 200.0
/* A lasting error counts for more than noise of its size, since it does not average out. */
#define LASTING_TWIST_WEIGHT 60.0

/* An unsure pose lets a stale or reflected sweep through the gate. So a sweep that would move it by
 * more than the first is used only if its beam was seen shortly before; by more than the second, it
 * proves nothing. */
#define UNWITNESSED_M 0.012
#define SURPRISE_M 0.025
#define WITNESS_S 0.15
/* An impact moves the deck less than this between sweeps; reflections lie farther off. */
#define MAX_JOSTLE_M 0.08
#define STRAY_IMAGES 3.0
#define MOST_DISTORTION 0.5 /* so that one bad sweep is not enough to raise doubt */
#define DISTORTION_MEMORY 10.0
#define DEAD_SENSOR_S 1.0
#define SURE_ATTITUDE_RAD 0.12

typedef struct {
    int sensor;
    double residual_rad;
    at_lh_vector h;
} angle;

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
    const at_vec centre_m = at_mat_apply(&rotation, filter->deck.centre_m);

    int count = 0;
    for (int sensor = 0; sensor < AT_LH_SENSORS; sensor++) {
        const at_vec spread_m = at_mat_apply(&rotation, filter->deck.arms_m[sensor]);
        const at_vec arm_m = at_add_scaled(centre_m, 1.0, spread_m);
        const at_vec point_m =
            at_add_scaled(at_add_scaled(deck_m, 1.0, arm_m), x[AT_LH_SIZE], spread_m);
        double predicted_rad;
        at_vec g;
        if (!at_lh_is_seen(event->values[sensor])) continue;
        if (!at_lh_beam_angle(beam, point_m, &predicted_rad, &g)) continue;
        angle *a = &angles[count++];
        *a = (angle){.sensor = sensor, .residual_rad = event->values[sensor] - predicted_rad};
        const at_vec by_turn = at_cross(arm_m, g);
        at_lh_put(a->h + AT_LH_POSITION, g);
        at_lh_put(a->h + AT_LH_VELOCITY, at_scale(g, -age_s));
        at_lh_put(a->h + AT_LH_ACCELERATION, at_scale(g, age_s * age_s / 2));
        at_lh_put(a->h + AT_LH_TURN, by_turn);
        at_lh_put(a->h + AT_LH_RATE, at_scale(at_mat_apply_inverse(&rotation, by_turn), -age_s));
        a->h[AT_LH_SIZE] = at_dot(g, spread_m);
    }
    return count;
}

/* A flat deck cannot show a twist, so the twist measures the sensors' noise whatever the pose, and
 * its likeness from one sweep to the next measures their lasting error. */
static void learn_twist(at_lh_filter *filter, at_lh_sighting *sighting, double twist_rad)
{
    const double limit_rad = 3.0 * at_sqrt(filter->twist.value) + MIN_NOISE_RAD;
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

/* Keeps all if they agree, or else three that do: two agree even in a mirror. Returns its size. */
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
    if (most < count && most < 3) return 0;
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

/* Learnt from refused sweeps too. A mirror gives an image that no pose fits for both stations. */
static void learn_distortion(at_lh_average *distortion, const angle *a, int count, double image2,
                             double noise2)
{
    double sum = 0.0, squares = 0.0;
    for (int i = 0; i < count; i++)
        sum += a[i].residual_rad, squares += at_square(a[i].residual_rad);
    if (count == AT_LH_SENSORS) { /* one faulty sensor is no mirror, so the farthest is left out */
        const angle *far = a;
        for (int i = 1; i < count; i++) {
            if (at_abs(a[i].residual_rad - sum / count) > at_abs(far->residual_rad - sum / count))
                far = &a[i];
        }
        sum -= far->residual_rad, squares -= at_square(far->residual_rad), count--;
    }
    const double share2 = ((squares - sum * sum / count) / (count - 1) - noise2) / image2;
    /* Beyond that it is one sensor's stray, and no image of the deck. */
    if (share2 < at_square(STRAY_IMAGES))
        at_lh_learn(distortion, at_min(share2, at_square(MOST_DISTORTION)), DISTORTION_MEMORY);
}

static void learn_noise(at_lh_filter *filter, at_lh_sighting *sighting, const angle *a, int count)
{
    const double now_s = filter->now.time_s;
    if (count == AT_LH_SENSORS) {
        double twist_rad = 0.0;
        for (int i = 0; i < count; i++) twist_rad += filter->deck.twist[i] * a[i].residual_rad;
        learn_twist(filter, sighting, twist_rad);
        filter->twisted_s = now_s;
    } else if (count == 3 && now_s - at_max(filter->twisted_s, filter->started_s) > DEAD_SENSOR_S &&
               filter->now.status == AT_LH_OK &&
               at_lh_spread(&filter->now.state, AT_LH_TURN) < at_square(SURE_ATTITUDE_RAD)) {
        /* Three sensors show no twist. A difference stands in, with the attitude's error in it. */
        const double apart_rad = a[0].residual_rad + a[1].residual_rad - 2 * a[2].residual_rad;
        learn_twist(filter, sighting, apart_rad / at_sqrt(6.0));
    }
}

/* False if the sweep is refused. */
static bool use_sweep(at_lh_filter *filter, const at_lh_event *event, at_lh_sighting *sighting)
{
    at_lh_state *state = &filter->now.state;
    angle angles[AT_LH_SENSORS];
    int count = compare(filter, event, angles);
    if (!count) return false;
    learn_noise(filter, sighting, angles, count);

    const at_vec gradient = at_lh_get(angles[0].h);
    const double per_m2 = at_dot(gradient, gradient),
                 reach2 = per_m2 * at_square(filter->deck.reach_m);
    const double turn2 = at_lh_spread(state, AT_LH_TURN);
    const double shift2 = per_m2 * at_lh_spread(state, AT_LH_POSITION);
    const double noise2 = filter->twist.value + at_square(MIN_NOISE_RAD);
    const double lasting2 = at_max(filter->lasting_twist.value, 0.0);
    const double shape2 = reach2 * (turn2 + shift2 + state->covariance[AT_LH_SIZE][AT_LH_SIZE]);
    if (count > 1)
        learn_distortion(&filter->distortion[event->station], angles, count, reach2, noise2);
    count = drop_strays(angles, count,
                        AT_LH_GATE_SIGMAS * at_sqrt(2 * noise2 + 8 * lasting2 + 2 * shape2));
    if (!count) return false;
    to_contrasts(angles, count);
    const double miss2 = at_square(angles[0].residual_rad);
    const double surprise_m2 =
        (miss2 - at_square(AT_LH_FULL_WEIGHT_SIGMAS) * filter->misfit.value) / per_m2;
    const bool witnessed = event->time_s - sighting->seen_s < WITNESS_S;
    if (!witnessed && surprise_m2 > at_square(UNWITNESSED_M)) return true;

    /* The squares of shift2 and turn2 stand for what the linearisation misses. */
    const double late_rad = TIMING_S * at_dot(gradient, at_lh_get(state->x + AT_LH_VELOCITY));
    const double mean_noise2 =
        noise2 / count + filter->misfit.value + at_square(late_rad) + at_square(shift2) / 4;
    const double contrast_noise2 =
        noise2 + LASTING_TWIST_WEIGHT * lasting2 + reach2 * at_square(turn2 + shift2);
    at_lh_vector change = {0.0}, ph;
    const double expected2 = at_lh_project(state, angles[0].h, ph) + mean_noise2;
    if (event->time_s - sighting->checked_s < AT_LH_FRESH_S &&
        miss2 < per_m2 * at_square(MAX_JOSTLE_M)) {
        const double unexplained2 = miss2 - at_square(AT_LH_GATE_SIGMAS) * expected2;
        filter->jostled_m2 = at_max(filter->jostled_m2, unexplained2 / per_m2);
    }
    if (!at_lh_gated_update(state, angles[0].h, angles[0].residual_rad, mean_noise2, MIN_GATE_RAD,
                            change)) {
        return false;
    }
    for (int i = 1; i < count; i++) {
        at_lh_gated_update(state, angles[i].h, angles[i].residual_rad, contrast_noise2, 0.0,
                           change);
    }
    for (int i = 0; i < count; i++) filter->counts.used_by_sensor[angles[i].sensor]++;
    filter->counts.used[event->station] += count;
    filter->counts.rejected[event->station] -= count;
    if (surprise_m2 < at_square(SURPRISE_M))
        sighting->checked_s = event->time_s;
    else
        filter->crossed_s = AT_LH_NEVER_S;
    sighting->used_s = event->time_s;
    sighting->residual_rad = angles[0].residual_rad;
    sighting->gradient = gradient;
    at_lh_apply(filter, change);
    return true;
}

void at_lh_take_sweep(at_lh_filter *filter, const at_lh_event *event)
{
    at_lh_sighting *sighting = &filter->sightings[2 * event->station + event->sweep];
    int seen = 0;
    for (int sensor = 0; sensor < AT_LH_SENSORS; sensor++) {
        seen += at_lh_is_seen(event->values[sensor]);
        filter->counts.seen_by_sensor[sensor] += at_lh_is_seen(event->values[sensor]);
    }
    if (!seen) return;
    if (seen >= 3) {
        sighting->broad_s = event->time_s;
        AT_MEMCPY(sighting->angles_rad, event->values, sizeof sighting->angles_rad);
    }
    bool refused = false;
    if (filter->running && event->time_s >= filter->barred_until_s[event->station]) {
        filter->counts.rejected[event->station] += seen; /* until they are used */
        refused = !use_sweep(filter, event, sighting);
    }
    sighting->seen_s = event->time_s;
    if (!refused) return;
    if (sighting->refused_s <= sighting->used_s || event->time_s - sighting->refused_s > 0.5) {
        sighting->refused_from_s = event->time_s;
    }
    sighting->refused_s = event->time_s;
}
