/* One frame from start to end: its time, its spots, its attitude and that attitude's sigmas. */
#include "tracker.h"

#include "spots/windows.h"

/* 15 degrees: a larger step is a jump, not a rate to extrapolate. */
#define COS_LARGEST_STEP 0.9659
/* Between frames that come without a time. */
#define ASSUMED_STEP_S (1.0 / 55.0)
#define NO_TIME_S 1e300
/* The filters have forgotten everything by then. */
#define LONGEST_STEP_S 1e4
/* A step this many times the previous one means that frames are missing. */
#define GAP_STEPS 1.5
/* While a fixed LED is missing, a whole frame is searched this often, in case it was knocked. */
#define SEEK_FIXED_S 2.0
/* Windows take most of a frame's time, and drift is slow, so fixed LEDs take turns: this many a
 * frame, unless frames are slow or the camera has just jumped. */
#define FIXED_WINDOWS 3
#define SLOW_STEP_S 0.04
/* A correction under which nothing has matched for this long is itself in doubt. */
#define LOST_S 1.0
/* Times the usual variance: noise reaches it once in 20,000 frames even with 4 LEDs. */
#define DISTURBED 10.0
/* Drift makes a frame AT_DISPLACED if it is too large for a linear model, or if what is left of it
 * turns the attitude by 0.1 degree. */
#define MOST_DRIFT_PX 20.0
#define GROSS_RAD 1.745e-3

_Static_assert(sizeof(at_tracker) <= AT_TRACKER_MAX_BYTES, "raise the limit in airtruth.h");

size_t at_tracker_bytes(void) { return sizeof(at_tracker); }

static void forget_drift(at_tracker *tracker)
{
    at_drift_reset(&tracker->drift);
    at_drift_apply(&tracker->drift, &tracker->geometry);
    tracker->lost_s = tracker->effect_rad = tracker->doubt_rad = 0.0;
}

void at_tracker_reset(at_tracker *tracker)
{
    tracker->latest = (at_quat){1.0, 0.0, 0.0, 0.0};
    tracker->following = tracker->timed = tracker->step_timed = false;
    tracker->step_s = ASSUMED_STEP_S;
    tracker->unsought_s = 0.0;
    tracker->turn = 0;
    tracker->scene.spot_count = 0;
    tracker->rates = (at_rates){0};
    tracker->noise = (at_noise){0};
    forget_drift(tracker);
}

at_status at_tracker_init(at_tracker *tracker, const at_rig *rig, at_detector *detector)
{
    if (!at_geometry_init(&tracker->geometry, rig) ||
        !at_drift_model_init(&tracker->drift.model, &tracker->geometry))
        return AT_BAD_CONFIG;
    tracker->detector = detector;
    tracker->worth_a_glance = true;
    tracker->scene.geometry = &tracker->geometry;
    at_tracker_reset(tracker);
    return AT_OK;
}

static void begin_frame(at_tracker *tracker, double time_s)
{
    at_geometry *geometry = &tracker->geometry;
    const bool has_time = at_abs(time_s) < NO_TIME_S;
    const bool timed = has_time && tracker->timed && time_s > tracker->time_s;
    const double step_s = timed ? at_min(time_s - tracker->time_s, LONGEST_STEP_S)
                                : at_max(ASSUMED_STEP_S, at_abs(geometry->rig.readout_s));
    tracker->gap = timed && step_s > GAP_STEPS * tracker->step_s && tracker->step_timed;
    tracker->step_timed = timed;
    tracker->step_s = step_s;
    tracker->time_s = has_time ? time_s : tracker->time_s + step_s;
    tracker->timed |= has_time;
    tracker->unsought_s += step_s;
    tracker->scene.spot_count = 0;
    if (geometry->rig.readout_s != 0.0)
        geometry->rate_rad_s = at_rates_advance(&tracker->rates, step_s, timed);
    tracker->scene.skewed = geometry->rig.readout_s != 0.0 && !tracker->rates.count;
    at_drift_wait(&tracker->drift, geometry, step_s);
    at_drift_apply(&tracker->drift, geometry);
}

static at_status fail(at_tracker *tracker, at_status status, bool searched, at_fix *fix)
{
    *fix = (at_fix){.status = status, .spots = tracker->scene.spot_count, .searched = searched};
    AT_MEMSET(tracker->led_of_spot, -1, (size_t)fix->spots);
    tracker->following = false;
    return status;
}

static void remember(at_tracker *tracker, const at_match *match)
{
    const at_quat q =
        at_quat_scale(match->q, at_quat_dot(match->q, tracker->latest) < 0.0 ? -1.0 : 1.0);
    const bool smooth =
        tracker->following && at_quat_cos_between(q, tracker->latest) > COS_LARGEST_STEP;
    tracker->turn_rad_s = at_scale(at_quat_turn_rad(tracker->latest, q), smooth / tracker->step_s);
    tracker->latest = q;
    tracker->following = true;
    const double unmodelled_px = tracker->geometry.rig.unmodelled_px;
    tracker->noise_px2 = at_max(at_variance_px2(match), unmodelled_px * unmodelled_px);
}

static void write_covariances(const at_tracker *tracker, const at_match *match,
                              const at_evidence *evidence, const at_sym *drift_rad2, at_fix *fix)
{
    const at_rig *rig = &tracker->geometry.rig;
    /* Two fewer degrees of freedom give error over sigma, a Student's t, an RMS of one. */
    const double frame_px2 = evidence->squares_px2 / at_max(evidence->freedom - 2.0, 0.5);
    const at_noise *noise = &tracker->noise;
    const double white_px2 = noise->white_frames ? noise->white_px2 : frame_px2;
    /* A frame that fits better than its neighbours was lucky. One that fits far worse may have been
     * knocked halfway down, and then its errors do not average out over the LEDs. */
    const double usual_px2 =
        (noise->white_frames ? white_px2 : 0.0) + rig->unmodelled_px * rig->unmodelled_px;
    const bool disturbed = evidence->misfit_px2 > DISTURBED * at_max(noise->misfit_px2, usual_px2);
    const double total_px2 =
        at_max(frame_px2, usual_px2) * (disturbed ? at_count_bits(match->used) / 2.0 : 1.0);
    at_sym white = evidence->rate_doubt_rad2, total = evidence->rate_doubt_rad2;
    at_sym_add_scaled(&white, at_min(white_px2, total_px2), &match->inverse);
    at_sym_add_scaled(&total, total_px2, &match->inverse);
    at_sym_add_scaled(&total, 1.0, drift_rad2);
    const double whites[3] = {white.xx, white.yy, white.zz};
    const double totals[6] = {total.xx, total.yy, total.zz, total.xy, total.xz, total.yz};
    AT_MEMCPY(fix->white_rad2, whites, sizeof whites);
    AT_MEMCPY(fix->covariance_rad2, totals, sizeof totals);
    for (int i = 0; i < 3; i++)
        fix->covariance_rad2[i] += rig->unmodelled_rad[i] * rig->unmodelled_rad[i];
}

static bool is_displaced(const at_tracker *tracker)
{
    const at_drift_state *drift = &tracker->drift.state;
    return drift->significant &&
           (drift->size_px > MOST_DRIFT_PX ||
            (tracker->geometry.rig.leave_drift && tracker->effect_rad > GROSS_RAD));
}

static at_drift_toll assess_drift(at_tracker *tracker, const at_evidence *evidence)
{
    const at_drift_toll toll = at_drift_toll_of(&tracker->drift, evidence);
    tracker->effect_rad = at_sqrt(at_dot(toll.effect_rad, toll.effect_rad));
    tracker->doubt_rad = at_sqrt(at_max(at_sym_trace(&toll.covariance_rad2), 0.0));
    return toll;
}

static at_status report(at_tracker *tracker, const at_match *match, const at_evidence *evidence,
                        bool searched, at_fix *fix)
{
    const at_drift_state *drift = &tracker->drift.state;
    const at_drift_toll toll = assess_drift(tracker, evidence);
    if (is_displaced(tracker)) return fail(tracker, AT_DISPLACED, searched, fix);

    remember(tracker, match);
    const at_quat q = at_quat_nudge(tracker->latest, drift->applied_turn_rad);
    const int leds = at_count_bits(match->used);
    *fix = (at_fix){.quaternion = {q.w, q.x, q.y, q.z},
                    .rms_px = at_sqrt(evidence->squares_px2 / leds),
                    .led_mask = match->used,
                    .leds = leds,
                    .spots = tracker->scene.spot_count,
                    .searched = searched,
                    .drift_px = drift->significant ? drift->size_px : 0.0,
                    .correction_rad = at_sqrt(at_dot(toll.corrected_rad, toll.corrected_rad)),
                    .fixed_leds = at_count_bits(drift->used & drift->seen)};
    write_covariances(tracker, match, evidence, &toll.covariance_rad2, fix);
    AT_MEMSET(tracker->led_of_spot, -1, (size_t)fix->spots);
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        tracker->led_of_spot[match->spot_of_led[led]] = (int8_t)led;
    }
    return AT_OK;
}

/* The fixed LEDs whose windows this frame reads. */
static uint32_t fixed_in_turn(at_tracker *tracker)
{
    const int count = tracker->geometry.rig.fixed_count;
    const bool all = tracker->step_s > SLOW_STEP_S || tracker->drift.state.jumped_s < SEEK_FIXED_S;
    const int turns = all ? 1 : (count + FIXED_WINDOWS - 1) / FIXED_WINDOWS;
    tracker->turn = (tracker->turn + 1) % turns;
    uint32_t leds = 0;
    for (int led = tracker->turn; led < count; led += turns) leds |= UINT32_C(1) << led;
    return leds;
}

/* Returns true if the fixed LEDs have jumped. */
static bool see_fixed(at_tracker *tracker, const at_frame *frame, const at_match *match,
                      bool searched)
{
    at_xy ideal[AT_MAX_FIXED_LEDS];
    const int count = tracker->geometry.rig.fixed_count;
    if (!count) return false;
    const uint32_t sought =
        frame && !searched ? fixed_in_turn(tracker) : (UINT32_C(1) << count) - 1;
    const uint32_t seen = at_find_fixed(tracker, frame, match, searched, sought, ideal);
    const bool jumped = at_drift_see_fixed(&tracker->drift, &tracker->geometry, sought, seen, ideal,
                                           match ? at_variance_px2(match) : 0.0);
    if (searched || at_count_bits(tracker->drift.state.seen) == count) tracker->unsought_s = 0.0;
    return jumped;
}

/* A failed search may be the fault of drift, or of a rate that is not yet known. */
static at_status search_again(at_tracker *tracker, at_status status, at_match *match)
{
    if (at_drift_explain(&tracker->drift, &tracker->geometry)) {
        at_drift_apply(&tracker->drift, &tracker->geometry);
        if (status == AT_UNMATCHED || status == AT_AMBIGUOUS)
            status = at_search_anew(tracker, NULL, match);
    }
    at_evidence evidence;
    if (at_promising_match(tracker, status, match) && at_rescue(tracker, match, &evidence)) {
        assess_drift(tracker, &evidence);
        status = is_displaced(tracker) ? AT_DISPLACED : at_search_anew(tracker, NULL, match);
    }
    if (status == AT_UNMATCHED) tracker->lost_s += tracker->step_s;
    if (tracker->lost_s > LOST_S && !tracker->drift.state.used) forget_drift(tracker);
    return status;
}

static at_status track(at_tracker *tracker, const at_frame *frame, at_fix *fix)
{
    at_match match;
    at_evidence evidence;
    const bool seeking =
        frame && tracker->unsought_s > SEEK_FIXED_S && tracker->geometry.rig.fixed_count;
    const bool searched = seeking || !at_follow(tracker, frame, &match);
    at_status status = searched ? at_search_anew(tracker, frame, &match) : AT_OK;
    const bool jumped = see_fixed(tracker, frame, status == AT_OK ? &match : NULL, searched);
    if (status != AT_OK) status = search_again(tracker, status, &match);
    if (status == AT_OK) status = at_refine(tracker, frame, jumped, &match, &evidence);
    if (status != AT_OK) return fail(tracker, status, searched, fix);
    tracker->lost_s = 0.0;
    return report(tracker, &match, &evidence, searched, fix);
}

at_status at_track_frame_at(at_tracker *tracker, const at_frame *frame, double time_s, at_fix *fix)
{
    const at_rig *rig = &tracker->geometry.rig;
    begin_frame(tracker, time_s);
    if (!tracker->detector) return fail(tracker, AT_BAD_CONFIG, false, fix);
    if (!at_frame_is_valid(frame) || frame->width_px != rig->width_px ||
        frame->height_px != rig->height_px) {
        return fail(tracker, AT_BAD_FRAME, false, fix);
    }
    return track(tracker, frame, fix);
}

at_status at_track_spots_at(at_tracker *tracker, const double *xy_px, int32_t count, double time_s,
                            at_fix *fix)
{
    begin_frame(tracker, time_s);
    if (count > AT_MAX_SPOTS) return fail(tracker, AT_CROWDED, true, fix);
    int finite = 0;
    for (int i = 0; i < count; i++) {
        const double x_px = xy_px[2 * i], y_px = xy_px[2 * i + 1];
        if (at_abs(x_px) < 1e6 && at_abs(y_px) < 1e6)
            tracker->scene.measured[finite++] = (at_spot){.x_px = x_px, .y_px = y_px};
    }
    at_scene_fill(&tracker->scene, finite);
    return track(tracker, NULL, fix);
}

at_status at_track_frame(at_tracker *tracker, const at_frame *frame, at_fix *fix)
{
    return at_track_frame_at(tracker, frame, NO_TIME_S, fix);
}

at_status at_track_spots(at_tracker *tracker, const double *xy_px, int32_t count, at_fix *fix)
{
    return at_track_spots_at(tracker, xy_px, count, NO_TIME_S, fix);
}

void at_tracker_drift(const at_tracker *tracker, at_drift *drift)
{
    at_drift_describe(&tracker->drift, drift);
    drift->effect_rad = tracker->effect_rad;
    drift->doubt_rad = tracker->doubt_rad;
    drift->displaced = is_displaced(tracker);
}

const at_spot *at_tracker_spots(const at_tracker *tracker, int32_t *count,
                                const int8_t **led_of_spot)
{
    *count = tracker->scene.spot_count;
    *led_of_spot = tracker->led_of_spot;
    return tracker->scene.measured;
}
