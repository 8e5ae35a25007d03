/* Follows the LEDs from frame to frame, and searches whenever following does not prove the
 * attitude.
 *
 * A prediction only says where to look. An attitude found there is reported only if it uses the
 * LEDs that the latest search showed to rule out every other attitude, so that a jump onto a
 * look-alike of the pattern is never taken for standing still.
 */
#include "displacement.h"
#include "odds.h"
#include "spots/windows.h"
#include "verdict.h"

/* 15 degrees: a larger step is a jump, not a rate to extrapolate. */
#define COS_LARGEST_STEP 0.9659

struct at_tracker {
    at_geometry geometry;
    at_detector *detector;
    at_quat latest;      /* the latest answer, however old: it sets the sign of the next */
    at_quat step;        /* from the answer before it, or the identity */
    bool following;      /* the previous frame had an answer */
    double noise_px2;    /* of the latest answer */
    at_proof proof;      /* of the latest search's answer */
    bool worth_a_glance; /* it would have served the latest search; a reset keeps this */
    int8_t led_of_spot[AT_MAX_SPOTS];
    at_scene scene;
    at_search search;
};

size_t at_tracker_bytes(void) { return sizeof(at_tracker); }

void at_tracker_reset(at_tracker *tracker)
{
    tracker->latest = tracker->step = (at_quat){1.0, 0.0, 0.0, 0.0};
    tracker->following = false;
    tracker->scene.spot_count = 0;
}

at_status at_tracker_init(at_tracker *tracker, const at_rig *rig, at_detector *detector)
{
    if (!at_geometry_init(&tracker->geometry, rig)) return AT_BAD_CONFIG;
    tracker->detector = detector;
    tracker->worth_a_glance = true;
    tracker->scene.geometry = &tracker->geometry;
    at_tracker_reset(tracker);
    return AT_OK;
}

/* Projects `wanted`, and returns those of them that fall inside the frame. */
static uint64_t predict(const at_geometry *geometry, at_quat q, uint64_t wanted,
                        double (*predicted_px)[2])
{
    const at_mat n_from_b = at_quat_matrix(q);
    uint64_t inside = 0;
    for (; wanted; wanted &= wanted - 1) {
        const int led = at_lowest_bit(wanted);
        at_image image;
        if (at_project(geometry, &n_from_b, led, &image) && image.x_px >= 0.0 &&
            image.y_px >= 0.0 && image.x_px <= geometry->rig.width_px - 1 &&
            image.y_px <= geometry->rig.height_px - 1) {
            predicted_px[led][0] = image.x_px;
            predicted_px[led][1] = image.y_px;
            inside |= at_bit(led);
        }
    }
    return inside;
}

/* The scene's spot nearest to a pixel, or -1 if none is within reach. */
static int spot_near(const at_scene *scene, double x_px, double y_px, double reach_px)
{
    int nearest = -1;
    double least_px2 = reach_px * reach_px;
    for (int i = 0; i < scene->spot_count; i++) {
        const double x = scene->spots[i].x_px - x_px, y = scene->spots[i].y_px - y_px;
        if (x * x + y * y < least_px2) {
            least_px2 = x * x + y * y;
            nearest = i;
        }
    }
    return nearest;
}

/* Adds to the match the spots near where it puts `wanted`: in the frame's windows or, with no
 * frame, among the scene's spots. Returns whether the match gained an LED. */
static bool look(at_tracker *tracker, const at_frame *frame, at_match *match, uint64_t wanted,
                 double reach_px)
{
    at_scene *scene = &tracker->scene;
    double predicted_px[AT_MAX_LEDS][2];
    at_spot measured[AT_MAX_LEDS];
    wanted = predict(&tracker->geometry, match->q, wanted, predicted_px);
    if (frame) {
        wanted = at_measure_windows(tracker->detector, frame, (const double (*)[2])predicted_px,
                                    wanted, measured);
    }
    const uint64_t before = match->used;
    for (; wanted; wanted &= wanted - 1) {
        const int led = at_lowest_bit(wanted);
        int spot;
        if (frame) {
            const double x = measured[led].x_px - predicted_px[led][0],
                         y = measured[led].y_px - predicted_px[led][1];
            if (x * x + y * y > reach_px * reach_px) continue;
            /* Two windows may see one spot. */
            spot = spot_near(scene, measured[led].x_px, measured[led].y_px, 1.0);
            if (spot < 0 && scene->spot_count == AT_MAX_SPOTS) continue;
            if (spot < 0) scene->spots[spot = scene->spot_count++] = measured[led];
        } else {
            spot = spot_near(scene, predicted_px[led][0], predicted_px[led][1], reach_px);
            if (spot < 0) continue;
        }
        match->spot_of_led[led] = (uint8_t)spot;
        match->used |= at_bit(led);
    }
    match->used = at_without_shared_spots(match, match->used);
    return match->used != before;
}

/* Looks for the LEDs that a fitted match lacks, where its attitude puts them, and fits again. */
static bool complete(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    const uint64_t missing = tracker->geometry.all_leds & ~match->gated;
    if (!missing) return true;
    at_match fuller = *match;
    fuller.used = match->gated;
    if (!look(tracker, frame, &fuller, missing, tracker->geometry.rig.max_residual_px)) return true;
    *match = fuller;
    return at_fit_exactly(&tracker->scene, match);
}

static bool follow(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    if (!tracker->following) return false;
    const at_geometry *geometry = &tracker->geometry;
    at_scene *scene = &tracker->scene;
    match->q = at_quat_unit(at_quat_multiply(tracker->step, tracker->latest));
    match->used = 0;
    look(tracker, frame, match, geometry->all_leds, 2.0 * AT_WINDOW_REACH_PX);
    if (!at_fit_exactly(scene, match)) return false;

    /* Outer LEDs may have outrun their windows. */
    if (!complete(tracker, frame, match)) return false;

    /* A fit much worse than the last is likelier a look-alike than a noisy frame. */
    const double usual_px2 =
        tracker->noise_px2 * (3.0 + 60.0 / at_degrees_of_freedom(match->used)) + 4e-4;
    return at_proof_holds(&tracker->proof, match->used) && at_variance_px2(match) < usual_px2 &&
           at_quat_cos_tilt(match->q) >= geometry->cos_tilt_allowed &&
           at_odds_over_chance(scene, match) > AT_ODDS_OVER_CHANCE &&
           !at_is_displaced(scene, match);
}

static at_status identify(at_tracker *tracker, at_match *match)
{
    at_scene *scene = &tracker->scene;
    if (scene->spot_count < AT_MIN_LEDS) return scene->spot_count ? AT_SPARSE : AT_DARK;
    if (!at_search_run(&tracker->search, scene)) return AT_CROWDED;
    const at_quat *previous = tracker->following ? &tracker->latest : NULL;
    const at_status status = at_verdict(&tracker->search, scene, previous, match, &tracker->proof);
    if (status != AT_OK && status != AT_AMBIGUOUS) return status;

    /* Other candidates have used the scene's scratch space since this one was fitted. */
    match->used = match->gated;
    if (!at_fit_exactly(scene, match)) return AT_UNMATCHED;
    return at_is_displaced(scene, match) ? AT_DISPLACED : status;
}

static bool has_wide_spots(const at_scene *scene, const at_match *match)
{
    double sum_px = 0.0;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        sum_px += (double)scene->spots[match->spot_of_led[at_lowest_bit(rest)]].sigma_px;
    }
    return sum_px > AT_GLANCE_SIGMA_PX * at_count_bits(match->used);
}

/* A search that reads half as much; windows then find the LEDs that it skipped. */
static bool glance(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    at_scene *scene = &tracker->scene;
    at_detection found;
    at_detect_by_rows(tracker->detector, frame, AT_GLANCE_ROW_STEP, scene->spots, AT_MAX_SPOTS,
                      &found);
    scene->spot_count = found.spots;
    return identify(tracker, match) == AT_OK && complete(tracker, frame, match) &&
           at_proof_holds(&tracker->proof, match->gated);
}

static at_status search_frame(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    at_scene *scene = &tracker->scene;
    at_status status = AT_OK;
    if (!(tracker->worth_a_glance && glance(tracker, frame, match))) {
        at_detection found;
        status = at_detect(tracker->detector, frame, scene->spots, AT_MAX_SPOTS, &found);
        scene->spot_count = found.spots;
        if (status == AT_OK) status = identify(tracker, match);
    }
    tracker->worth_a_glance = status == AT_OK && has_wide_spots(scene, match);
    return status;
}

static at_status report(at_tracker *tracker, at_status status, const at_match *match, bool searched,
                        at_fix *fix)
{
    *fix = (at_fix){.status = status, .spots = tracker->scene.spot_count, .searched = searched};
    for (int i = 0; i < fix->spots; i++) tracker->led_of_spot[i] = -1;
    if (status != AT_OK) {
        tracker->following = false;
        return status;
    }

    const at_quat q =
        at_quat_scale(match->q, at_quat_dot(match->q, tracker->latest) < 0.0 ? -1.0 : 1.0);
    const bool smooth =
        tracker->following && at_quat_cos_between(q, tracker->latest) > COS_LARGEST_STEP;
    tracker->step = smooth ? at_quat_multiply(q, at_quat_conjugate(tracker->latest))
                           : (at_quat){1.0, 0.0, 0.0, 0.0};
    tracker->latest = q;
    tracker->following = true;
    tracker->noise_px2 = at_variance_px2(match);

    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        tracker->led_of_spot[match->spot_of_led[led]] = (int8_t)led;
    }
    fix->led_mask = match->used;
    fix->leds = at_count_bits(match->used);
    fix->rms_px = at_sqrt(match->squares_px2 / fix->leds);
    /* Two fewer degrees of freedom give error over sigma, a Student's t, an RMS of one. */
    const double scale_px2 = match->squares_px2 / (at_degrees_of_freedom(match->used) - 2);
    const at_sym *m = &match->inverse;
    const double inverse[6] = {m->xx, m->yy, m->zz, m->xy, m->xz, m->yz},
                 parts[4] = {q.w, q.x, q.y, q.z};
    for (int i = 0; i < 6; i++) fix->covariance_rad2[i] = scale_px2 * inverse[i];
    for (int i = 0; i < 4; i++) fix->quaternion[i] = parts[i];
    return AT_OK;
}

at_status at_track_frame(at_tracker *tracker, const at_frame *frame, at_fix *fix)
{
    at_scene *scene = &tracker->scene;
    const at_rig *rig = &tracker->geometry.rig;
    scene->spot_count = 0;
    if (!tracker->detector) return report(tracker, AT_BAD_CONFIG, NULL, false, fix);
    if (!at_frame_is_valid(frame) || frame->width_px != rig->width_px ||
        frame->height_px != rig->height_px) {
        return report(tracker, AT_BAD_FRAME, NULL, false, fix);
    }

    at_match match;
    if (follow(tracker, frame, &match)) return report(tracker, AT_OK, &match, false, fix);

    return report(tracker, search_frame(tracker, frame, &match), &match, true, fix);
}

at_status at_track_spots(at_tracker *tracker, const double *xy_px, int32_t count, at_fix *fix)
{
    at_scene *scene = &tracker->scene;
    scene->spot_count = 0;
    if (count > AT_MAX_SPOTS) return report(tracker, AT_CROWDED, NULL, true, fix);
    for (int i = 0; i < count; i++) {
        const double x_px = xy_px[2 * i], y_px = xy_px[2 * i + 1];
        if (at_abs(x_px) < 1e6 && at_abs(y_px) < 1e6) {
            scene->spots[scene->spot_count++] = (at_spot){.x_px = x_px, .y_px = y_px};
        }
    }

    at_match match;
    if (follow(tracker, NULL, &match)) return report(tracker, AT_OK, &match, false, fix);
    return report(tracker, identify(tracker, &match), &match, true, fix);
}

const at_spot *at_tracker_spots(const at_tracker *tracker, int32_t *count,
                                const int8_t **led_of_spot)
{
    *count = tracker->scene.spot_count;
    *led_of_spot = tracker->led_of_spot;
    return tracker->scene.spots;
}
