/* Steps the filter from row to row, and judges how far each row can be believed. */
#include "filter.h"

#define MAX_LATENESS_S 0.05
#define MAX_TIME_S 1e12

/* A station is in use for this long after both its sweeps were. */
#define IN_USE_S 0.1
#define PROVING_S 0.1
#define BRIDGE_S 2.0
#define MAX_MISFIT_RAD 0.008
#define MISFIT_MEMORY_S 0.5
#define LASTING_MEMORY_S 20.0
#define MAX_COASTING_M 1.0
/* How long sweeps are rejected before the filter doubts itself: with no station in use, and one. */
#define PATIENCE_ALONE_S 0.08
#define PATIENCE_S 0.5

/* In real logs, the deck's image fits its pose to a tenth in nine rows of ten, and its size is
 * always within 0.06. */
#define MAX_DISTORTION 0.18
#define MAX_SIZE_ERROR 0.1
#define MAX_DOUBT_ROWS 50

/* A pair of stations shows only one of the four errors of its beams. On real rooms the others come
 * out this much larger, since a fit of the geometry hides what it can. */
#define HIDDEN_MISFIT 2.0
/* The attitude's lasting error, over the angle of the lasting twist across the deck's length. */
#define HIDDEN_TWIST 2.0
/* Optics that twist the deck also bend whole sweeps, in ways that two stations may agree on. */
#define MISFIT_PER_TWIST 4.0

/* Process noise: a floor, and a part that grows with the recent motion. */
#define JERK_M2_S5 5.0
#define JERK_PER_S 20.0
#define SPIN_RAD2_S3 1.0
#define SPIN_PER_S 5.0

#define KICK_M_S 0.5
#define USUAL_JOLT_M_S2 3.0
#define JOLT_S 0.02
/* For how long a missed change in velocity goes unseen, and what is left of that doubt's square
 * after a row. With these, a real landing at 1.5 m/s stays within 4 sigma. */
#define JOSTLE_S 0.01
#define JOSTLE_KEPT 0.7

_Static_assert(sizeof(at_lh_filter) <= AT_LH_FILTER_MAX_BYTES, "the header states the size");

size_t at_lh_filter_bytes(void) { return sizeof(at_lh_filter); }

const at_lh_counts *at_lh_filter_counts(const at_lh_filter *filter) { return &filter->counts; }

at_status at_lh_filter_init(at_lh_filter *filter, const at_lh_config *config)
{
    AT_MEMSET(filter, 0, sizeof *filter);
    if (config->generation != 1 && config->generation != 2) return AT_BAD_CONFIG;
    if (!(config->clock_rate > 0.5 && config->clock_rate < 2.0)) return AT_BAD_CONFIG;
    for (int index = 0; index < AT_LH_BEAMS; index++) {
        if (!at_lh_beam_init(&filter->beams[index], &config->stations[index / 2],
                             config->generation, index % 2)) {
            return AT_BAD_CONFIG;
        }
        at_lh_sighting *sighting = &filter->sightings[index];
        sighting->broad_s = sighting->seen_s = sighting->used_s = AT_LH_NEVER_S;
        sighting->checked_s = sighting->refused_s = AT_LH_NEVER_S;
        filter->barred_until_s[index / 2] = AT_LH_NEVER_S;
    }
    if (!(config->misfit_rad >= 0.0 && config->misfit_rad < 1.0)) return AT_BAD_CONFIG;
    if (!(config->timing_s >= 0.0 && config->timing_s < 1.0)) return AT_BAD_CONFIG;
    if (!at_lh_deck_init(&filter->deck, config->sensors_m)) return AT_BAD_CONFIG;
    filter->timing_s = config->timing_s;
    filter->known_misfit_rad = config->misfit_rad;
    filter->clock_rate = config->clock_rate;
    filter->imu.time_s = filter->twisted_s = AT_LH_NEVER_S;
    filter->twist.value = at_square(3e-4);
    filter->misfit.value = at_square(1e-3);
    return AT_OK;
}

/* Learns the misfit: the part of the latest residuals that no shift of the deck explains. */
static void compare_stations(at_lh_filter *filter)
{
    at_sym normal = {0}, inverse;
    at_vec side = {0};
    double sum = 0.0;
    int count = 0;
    for (const at_lh_sighting *s = filter->sightings; s < filter->sightings + AT_LH_BEAMS; s++) {
        if (filter->now.time_s - s->used_s > AT_LH_FRESH_S / 2 + 0.005) continue;
        at_sym_add_outer(&normal, s->gradient);
        side = at_add_scaled(side, s->residual_rad, s->gradient);
        sum += at_square(s->residual_rad);
        count++;
    }
    if (count < 4 || at_sym_invert(&normal, &inverse) == 0.0) return;
    const double misfit2 =
        at_max(sum - at_dot(side, at_sym_apply(&inverse, side)), 0.0) / (count - 3);
    const double lasting2 = misfit2 - filter->twist.value / AT_LH_SENSORS;
    /* The pose errors that hide from the misfit also turn and stretch the room, in any direction.
     */
    const double even = at_sym_trace(&inverse) / 3;
    filter->dilution_m2 =
        at_scale((at_vec){inverse.xx + even, inverse.yy + even, inverse.zz + even}, 0.5);
    at_lh_learn(&filter->misfit, at_min(misfit2, at_square(3 * MAX_MISFIT_RAD)),
                MISFIT_MEMORY_S * AT_LH_ROWS_PER_S);
    if (misfit2 < at_square(2 * MAX_MISFIT_RAD)) {
        at_lh_learn(&filter->lasting_misfit, lasting2, LASTING_MEMORY_S * AT_LH_ROWS_PER_S);
    }
}

typedef struct {
    int stations;      /* in use */
    bool any_sweep;    /* in use, even without its partner */
    bool startable;    /* a station has broad, fresh sweeps */
    double refusing_s; /* the longest that a beam has now been rejected */
    double per_m2;     /* the square of the steepest gradient in use */
} census;

static census take_census(const at_lh_filter *filter)
{
    const double now_s = filter->now.time_s;
    census found = {0};
    for (int index = 0; index < AT_LH_BEAMS; index++) {
        const at_lh_sighting *s = &filter->sightings[index], *pair = &filter->sightings[index ^ 1];
        found.stations += index % 2 && now_s - at_min(s->checked_s, pair->checked_s) < IN_USE_S;
        found.startable |= now_s - at_min(s->broad_s, pair->broad_s) < AT_LH_FRESH_S;
        if (now_s - s->used_s < IN_USE_S) {
            found.any_sweep = true;
            found.per_m2 = at_max(found.per_m2, at_dot(s->gradient, s->gradient));
        }
        if (s->refused_s > s->used_s && now_s - s->refused_s < IN_USE_S) {
            found.refusing_s = at_max(found.refusing_s, s->refused_s - s->refused_from_s);
        }
    }
    return found;
}

/* Two rays can meet although one is reflected. The deck's image then gives it away. */
static bool looks_wrong(const at_lh_filter *filter)
{
    const at_lh_state *state = &filter->now.state;
    bool front = false, back = false;
    for (int index = 0; index < AT_LH_BEAMS; index++) {
        if (filter->now.time_s - filter->sightings[index].used_s >= IN_USE_S) continue;
        if (filter->distortion[index / 2].value > at_square(MAX_DISTORTION)) return true;
        const int side = at_lh_side(&filter->beams[index], at_lh_get(state->x), state->attitude);
        front |= side > 0;
        back |= side < 0;
    }
    return (front && back) || at_abs(state->x[AT_LH_SIZE]) > MAX_SIZE_ERROR;
}

static void start_if_needed(at_lh_filter *filter, const census *seen)
{
    const double now_s = filter->now.time_s;
    const double spread_m2 = at_lh_spread(&filter->now.state, AT_LH_POSITION);
    if (!(spread_m2 < 3 * at_square(MAX_COASTING_M))) filter->running = false;
    if (!seen->startable) filter->waiting_from_s = now_s;
    if (!filter->running) {
        /* A second station is worth a short wait. */
        at_lh_start(filter, now_s - filter->waiting_from_s > AT_LH_FRESH_S);
    } else if (!seen->stations && seen->refusing_s > PATIENCE_ALONE_S) {
        at_lh_start(filter, true);
    } else if ((seen->stations < 2 && seen->refusing_s > PATIENCE_S) ||
               (filter->doubt_rows == MAX_DOUBT_ROWS && looks_wrong(filter) &&
                now_s - filter->started_s > PATIENCE_S)) {
        at_lh_start(filter, false);
    }
}

static bool stations_agree(const at_lh_filter *filter)
{
    return filter->misfit.count > 0.0 && filter->misfit.value < at_square(MAX_MISFIT_RAD);
}

static at_lh_status judge(const at_lh_filter *filter, const census *seen)
{
    const double now_s = filter->now.time_s;
    if (!filter->running) return AT_LH_SEARCHING;
    if (now_s - filter->started_s < PROVING_S) return AT_LH_STARTING;
    if (seen->stations < 2 && seen->refusing_s > 0.0) return AT_LH_INCONSISTENT;
    if (!seen->any_sweep) return AT_LH_COASTING;
    if (filter->doubt_rows) return AT_LH_INCONSISTENT;
    if (seen->stations < 2) return AT_LH_ONE_STATION;
    return stations_agree(filter) ? AT_LH_OK : AT_LH_INCONSISTENT;
}

/* The change in velocity that the IMU's readings may have missed. */
static double jolt_m_s(const at_lh_filter *filter)
{
    return JOLT_S * at_max(filter->jolt_m_s2 - USUAL_JOLT_M_S2, 0.0);
}

static void finish_row(at_lh_filter *filter)
{
    at_lh_step *now = &filter->now;
    census seen = take_census(filter);
    start_if_needed(filter, &seen);
    if (filter->started_s == now->time_s) seen = take_census(filter);
    const bool disagree =
        seen.stations >= 2 && filter->misfit.count > 0.0 && !stations_agree(filter);
    if (filter->running && (disagree || looks_wrong(filter)))
        filter->doubt_rows += filter->doubt_rows < MAX_DOUBT_ROWS;
    else
        filter->doubt_rows -= filter->doubt_rows > 0;
    if (seen.stations >= 2) filter->crossed_s = now->time_s;
    if (filter->doubt_rows) filter->crossed_s = AT_LH_NEVER_S;
    if (filter->running && now->time_s - filter->started_s > PROVING_S / 2)
        compare_stations(filter);
    now->status = (int32_t)judge(filter, &seen);
    now->may_bridge = now->time_s - filter->crossed_s < BRIDGE_S && stations_agree(filter);
    now->stations = filter->running ? seen.stations : 0;
    now->misfit_rad = filter->dilution_m2.x > 0.0 ? at_sqrt(filter->misfit.value) : 0.0;

    const double recent2 = filter->misfit.value - filter->twist.value / 2;
    const double known2 = at_square(filter->known_misfit_rad) - filter->twist.value / 2;
    const double twist2 = at_max(filter->lasting_twist.value, 0.0);
    const double lasting2 = at_max(at_max(filter->lasting_misfit.value, recent2),
                                   at_max(known2, at_square(MISFIT_PER_TWIST) * twist2));
    now->bias_m2 = at_scale(filter->dilution_m2, at_square(HIDDEN_MISFIT) * lasting2);
    const at_vec lag_m = at_scale(at_lh_get(now->state.x + AT_LH_VELOCITY), filter->timing_s);
    const at_vec lag_m2 = {lag_m.x * lag_m.x, lag_m.y * lag_m.y, lag_m.z * lag_m.z};
    now->bias_m2 = at_add_scaled(now->bias_m2, 1.0, lag_m2);
    if (seen.per_m2 > 0.0) {
        const double across_rad2 = seen.per_m2 * at_square(filter->deck.reach_m);
        now->bias_rad2 =
            at_square(HIDDEN_TWIST) * twist2 / across_rad2 + at_square(HIDDEN_MISFIT) * lasting2;
    }
    const double lever_m2 = at_dot(filter->deck.centre_m, filter->deck.centre_m);
    filter->jostled_m2 = at_max(filter->jostled_m2, at_square(JOSTLE_S * jolt_m_s(filter)));
    const double any_way_m2 = now->bias_rad2 * lever_m2 + filter->jostled_m2;
    now->bias_m2 = at_add_scaled(now->bias_m2, any_way_m2, (at_vec){1.0, 1.0, 1.0});
    filter->jostled_m2 *= JOSTLE_KEPT;
}

/* Readings 10 ms apart miss most of an impact. It shows as a jolt, or as every station in view
 * being rejected again and again. */
static double kick_m_s(const at_lh_filter *filter)
{
    int in_view = 0, refused = 0;
    for (const at_lh_sighting *s = filter->sightings; s < filter->sightings + AT_LH_BEAMS; s += 2) {
        bool seen = false, again = false;
        for (const at_lh_sighting *own = s; own < s + 2; own++) {
            seen |= filter->now.time_s - at_max(own->used_s, own->refused_s) < IN_USE_S;
            again |= own->refused_s > at_max(own->used_s, own->refused_from_s);
        }
        in_view += seen;
        refused += seen && again;
    }
    return in_view && refused == in_view ? KICK_M_S : jolt_m_s(filter);
}

static void advance(at_lh_filter *filter)
{
    at_lh_step *now = &filter->now;
    now->time_s = (double)++filter->tick / AT_LH_ROWS_PER_S;
    now->motion.duration_s = 0.0;
    if (!filter->running) return;
    const at_vec acceleration = at_lh_get(now->state.x + AT_LH_ACCELERATION);
    const at_vec rate = at_lh_get(now->state.x + AT_LH_RATE);
    at_lh_learn(&filter->acceleration, at_min(at_dot(acceleration, acceleration), 1e3), 50.0);
    at_lh_learn(&filter->rate, at_min(at_dot(rate, rate), 1e2), 50.0);
    now->motion =
        (at_lh_motion){1.0 / (AT_LH_ROWS_PER_S * filter->clock_rate),
                       JERK_M2_S5 + JERK_PER_S * filter->acceleration.value,
                       SPIN_RAD2_S3 + SPIN_PER_S * filter->rate.value, at_square(kick_m_s(filter))};
    filter->jolt_m_s2 = 0.0;
    at_lh_predict(&now->state, &now->motion, NULL);
}

static void take(at_lh_filter *filter, const at_lh_event *event)
{
    if (filter->now.time_s - event->time_s > MAX_LATENESS_S) return;
    if (event->station == AT_LH_IMU) {
        at_lh_take_imu(filter, event);
    } else if (event->station >= 0 && event->station < AT_LH_STATIONS &&
               (event->sweep == 0 || event->sweep == 1) &&
               filter->beams[2 * event->station].present) {
        at_lh_take_sweep(filter, event);
    }
}

int32_t at_lh_filter_run(at_lh_filter *filter, const at_lh_event *events, int32_t count,
                         int32_t *taken, at_lh_row *rows, at_lh_step *steps, int32_t capacity)
{
    int32_t written = 0;
    for (*taken = 0; *taken < count; ++*taken) {
        const at_lh_event *event = &events[*taken];
        if (!(at_abs(event->time_s) < MAX_TIME_S)) continue;
        if (!filter->ticking) {
            filter->ticking = true;
            filter->tick = (int64_t)(event->time_s * AT_LH_ROWS_PER_S) - 1;
            advance(filter);
            filter->waiting_from_s = filter->now.time_s;
        }
        while (event->time_s > filter->now.time_s + 0.5 / AT_LH_ROWS_PER_S) {
            if (written >= capacity) return written;
            finish_row(filter);
            at_lh_write_row(&filter->now, &filter->now.state, filter->now.may_bridge,
                            &rows[written]);
            if (steps) steps[written] = filter->now;
            written++;
            advance(filter);
        }
        take(filter, event);
    }
    return written;
}
