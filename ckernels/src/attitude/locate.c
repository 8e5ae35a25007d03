/* Follows the LEDs from frame to frame, and searches whenever following does not prove the
 * attitude.
 *
 * A prediction only says where to look. An attitude found there is reported only if it uses the
 * LEDs that the latest search showed to rule out every other attitude, so that a jump onto a
 * look-alike of the pattern is never taken for standing still.
 */
#include "odds.h"
#include "spots/windows.h"
#include "tracker.h"

/* A followed fit may be this many times as noisy as the last, plus an allowance that is divided by
 * its degrees of freedom: chance exceeds that in about one frame of 10,000. */
#define NOISE_GROWTH 3.0
#define NOISE_ALLOWANCE 60.0
#define NEGLIGIBLE_PX2 (0.02 * 0.02)
/* A fixed LED's spot is sought this far from its place: a knock of about a centimetre. */
#define FIXED_REACH_PX 40.0
/* With fewer LEDs, freeing the rate and the pivot could make a wrong match fit. */
#define LEAST_PROMISING_LEDS 8
/* The gate of a second search, in units of max_residual_px. */
#define WIDE_GATE 4.0

static bool is_inside(const at_rig *rig, double x_px, double y_px)
{
    return x_px >= 0.0 && y_px >= 0.0 && x_px <= rig->width_px - 1 && y_px <= rig->height_px - 1;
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
        if (at_project(geometry, &n_from_b, led, &image) &&
            is_inside(&geometry->rig, image.x_px, image.y_px)) {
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

/* Returns the index of a window's spot, or -1 if the scene is full. Two windows may see one spot.
 */
static int add_spot(at_scene *scene, const at_spot *measured)
{
    const at_ideal_spot ideal = at_ideal_spot_of(&scene->geometry->rig, measured);
    const int known = spot_near(scene, ideal.x_px, ideal.y_px, 1.0);
    if (known >= 0 || scene->spot_count == AT_MAX_SPOTS) return known;
    scene->measured[scene->spot_count] = *measured;
    scene->spots[scene->spot_count] = ideal;
    return scene->spot_count++;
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
        wanted = at_measure_windows(tracker->detector, frame, (const double(*)[2])predicted_px,
                                    wanted, measured);
    }
    const uint64_t before = match->used;
    for (; wanted; wanted &= wanted - 1) {
        const int led = at_lowest_bit(wanted);
        const double *place_px = predicted_px[led];
        const int spot = frame ? add_spot(scene, &measured[led])
                               : spot_near(scene, place_px[0], place_px[1], reach_px);
        if (spot < 0) continue;
        const double x = scene->spots[spot].x_px - place_px[0],
                     y = scene->spots[spot].y_px - place_px[1];
        if (x * x + y * y > reach_px * reach_px) continue;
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

bool at_follow(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    /* The proof may rest on the promised step, which does not reach across missing frames. */
    if (!tracker->following || (tracker->gap && tracker->geometry.rig.min_cos_step < 1.0))
        return false;
    const at_geometry *geometry = &tracker->geometry;
    at_scene *scene = &tracker->scene;
    match->q = at_quat_nudge(tracker->latest, at_scale(tracker->turn_rad_s, tracker->step_s));
    match->used = 0;
    look(tracker, frame, match, geometry->all_leds, 2.0 * AT_WINDOW_REACH_PX);
    if (!at_fit_exactly(scene, match)) return false;

    /* Outer LEDs may have outrun their windows. */
    if (!complete(tracker, frame, match)) return false;

    /* A fit much worse than the last is likelier a look-alike than a noisy frame. */
    const double growth = NOISE_GROWTH + NOISE_ALLOWANCE / at_degrees_of_freedom(match->used);
    const double usual_px2 = tracker->noise_px2 * growth + NEGLIGIBLE_PX2;
    return at_proof_holds(&tracker->proof, match->used) && at_variance_px2(match) < usual_px2 &&
           at_quat_cos_tilt(match->q) >= geometry->cos_tilt_allowed &&
           at_odds_over_chance(scene, match) > AT_ODDS_OVER_CHANCE;
}

static bool is_fixed_led(const at_tracker *tracker, const at_ideal_spot *spot)
{
    for (int led = 0; led < tracker->geometry.rig.fixed_count; led++) {
        const at_xy place = at_drift_fixed_place(&tracker->drift, led);
        const double x = spot->x_px - place.x_px, y = spot->y_px - place.y_px;
        if (x * x + y * y < AT_WINDOW_REACH_PX * AT_WINDOW_REACH_PX) return true;
    }
    return false;
}

/* Why the scene is too bare to search, or AT_OK. */
static at_status bareness(const at_tracker *tracker)
{
    const at_scene *scene = &tracker->scene;
    int spots = 0;
    for (int i = 0; i < scene->spot_count && spots < AT_MIN_LEDS; i++)
        spots += !is_fixed_led(tracker, &scene->spots[i]);
    return spots == AT_MIN_LEDS ? AT_OK : scene->spot_count ? AT_SPARSE : AT_DARK;
}

static at_status identify(at_tracker *tracker, at_match *match)
{
    at_scene *scene = &tracker->scene;
    at_status status = bareness(tracker);
    if (status != AT_OK) return status;
    if (!at_search_run(&tracker->search, scene)) return AT_CROWDED;
    const at_quat *previous = tracker->following && !tracker->gap ? &tracker->latest : NULL;
    status = at_choose(&tracker->search, scene, previous, match, &tracker->proof);
    if (status != AT_OK) return status;

    /* Other candidates have used the scene's scratch space since this one was fitted. */
    match->used = match->gated;
    return at_fit_exactly(scene, match) ? AT_OK : AT_UNMATCHED;
}

static bool has_wide_spots(const at_scene *scene, const at_match *match)
{
    double sum_px = 0.0;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        sum_px += (double)scene->measured[match->spot_of_led[at_lowest_bit(rest)]].sigma_px;
    }
    return sum_px > AT_GLANCE_SIGMA_PX * at_count_bits(match->used);
}

/* A search that reads half as much; windows then find the LEDs that it skipped. */
static bool glance(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    at_scene *scene = &tracker->scene;
    at_detection found;
    at_detect_by_rows(tracker->detector, frame, AT_GLANCE_ROW_STEP, scene->measured, AT_MAX_SPOTS,
                      &found);
    at_scene_fill(scene, found.spots);
    return identify(tracker, match) == AT_OK && complete(tracker, frame, match) &&
           at_proof_holds(&tracker->proof, match->gated);
}

at_status at_search_anew(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    if (!frame) return identify(tracker, match);
    at_scene *scene = &tracker->scene;
    at_status status = AT_OK;
    if (!(tracker->worth_a_glance && glance(tracker, frame, match))) {
        at_detection found;
        status = at_detect(tracker->detector, frame, scene->measured, AT_MAX_SPOTS, &found);
        at_scene_fill(scene, found.spots);
        if (status == AT_OK) status = identify(tracker, match);
    }
    tracker->worth_a_glance = status == AT_OK && has_wide_spots(scene, match);
    return status;
}

bool at_refit(at_tracker *tracker, const at_frame *frame, at_match *match)
{
    match->used = match->gated;
    return at_fit_exactly(&tracker->scene, match) && complete(tracker, frame, match);
}

static const at_candidate *likeliest(const at_search *search)
{
    const at_candidate *best = NULL;
    for (const at_candidate *c = search->candidates; c < search->candidates + search->count; c++) {
        const int leds = at_count_bits(c->match.gated);
        if (leds >= LEAST_PROMISING_LEDS && leds >= search->least_leds &&
            c->odds > AT_ODDS_OVER_CHANCE && (!best || c->odds > best->odds))
            best = c;
    }
    return best;
}

bool at_promising_match(at_tracker *tracker, at_status status, at_match *match)
{
    at_scene *scene = &tracker->scene;
    double *gate_px = &tracker->geometry.rig.max_residual_px;
    const double usual_px = *gate_px;
    if (status != AT_AMBIGUOUS && status != AT_UNMATCHED) return false;
    if (at_min(scene->spot_count, tracker->geometry.rig.led_count) < LEAST_PROMISING_LEDS)
        return false;

    const at_candidate *best = likeliest(&tracker->search);
    *gate_px *= WIDE_GATE;
    if (!best && at_search_run(&tracker->search, scene)) best = likeliest(&tracker->search);
    if (best) *match = best->match;
    const bool found = best && at_refit(tracker, NULL, match);
    *gate_px = usual_px;
    return found;
}

static bool is_taken(const at_match *match, int spot)
{
    for (uint64_t rest = match ? match->gated : 0; rest; rest &= rest - 1) {
        if (match->spot_of_led[at_lowest_bit(rest)] == spot) return true;
    }
    return false;
}

uint32_t at_find_fixed(at_tracker *tracker, const at_frame *frame, const at_match *match,
                       bool searched, uint32_t sought, at_xy *ideal)
{
    at_scene *scene = &tracker->scene;
    const at_rig *rig = &tracker->geometry.rig;
    double places_px[AT_MAX_FIXED_LEDS][2];
    at_spot measured[AT_MAX_FIXED_LEDS];
    uint64_t inside = 0;
    for (; sought; sought &= sought - 1) {
        const int led = at_lowest_bit(sought);
        const at_xy place = at_drift_fixed_place(&tracker->drift, led);
        places_px[led][0] = place.x_px;
        places_px[led][1] = place.y_px;
        inside |= is_inside(rig, place.x_px, place.y_px) ? at_bit(led) : 0;
    }
    const bool in_windows = frame && !searched;
    if (in_windows)
        inside = at_measure_windows(tracker->detector, frame, (const double(*)[2])places_px, inside,
                                    measured);

    uint32_t found = 0;
    for (; inside; inside &= inside - 1) {
        const int led = at_lowest_bit(inside), known = scene->spot_count;
        const int spot =
            in_windows ? add_spot(scene, &measured[led])
                       : spot_near(scene, places_px[led][0], places_px[led][1], FIXED_REACH_PX);
        if (spot < 0 || (spot < known && is_taken(match, spot))) continue;
        ideal[led] = (at_xy){scene->spots[spot].x_px, scene->spots[spot].y_px};
        found |= UINT32_C(1) << led;
    }
    return found;
}
