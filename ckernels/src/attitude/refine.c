#include "tracker.h"

/* A step in the rate is taken linearly unless it turns the first row against the last by more than
 * this: about 0.1 px. */
#define LINEAR_SKEW_RAD 2e-4
#define MAX_RATE_PASSES 3
/* Frames this close in attitude share their errors, but for white noise. */
#define COS_NEAR 0.9986 /* 3 degrees */
/* Only the first jump in this long costs a frame, so a shaking mount is still followed. */
#define BURST_S 1.0
/* An unproved match may change the geometry only if that leaves under this share of its variance.
 */
#define RESCUE_SHARE 0.2
#define RESCUE_LEAST_PX2 (0.05 * 0.05)

static at_sighting sighting(const at_tracker *tracker, const at_match *match)
{
    const double noise_px2 = at_min(at_white_px2(&tracker->noise), at_variance_px2(match));
    return at_sighting_of(&tracker->scene, match, noise_px2);
}

static void weigh(const at_tracker *tracker, const at_match *match, at_evidence *evidence)
{
    at_rate_prior prior = {0};
    if (tracker->geometry.rig.readout_s != 0.0) {
        const at_sighting now = sighting(tracker, match);
        prior = at_rates_prior(&tracker->rates, &now);
    }
    at_weigh(&tracker->scene, match, &prior, &tracker->noise, evidence);
}

static void take_rate_step(at_tracker *tracker, at_match *match, const at_evidence *evidence)
{
    at_vec *rate_rad_s = &tracker->geometry.rate_rad_s;
    *rate_rad_s = at_add_scaled(*rate_rad_s, 1.0, evidence->rate_step_rad_s);
    match->q = at_quat_nudge(match->q, evidence->turn_step_rad);
}

/* Weighs the match, and fits it again until what remains of the rate's step is small. */
static bool settle_rate(at_tracker *tracker, const at_frame *frame, at_match *match,
                        at_evidence *evidence)
{
    for (int pass = 0;; pass++) {
        weigh(tracker, match, evidence);
        const at_vec skew_rad =
            at_scale(evidence->rate_step_rad_s, tracker->geometry.rig.readout_s);
        const bool small = at_dot(skew_rad, skew_rad) < LINEAR_SKEW_RAD * LINEAR_SKEW_RAD;
        if (pass == MAX_RATE_PASSES || (small && !tracker->scene.skewed)) return true;
        tracker->scene.skewed = false;
        take_rate_step(tracker, match, evidence);
        if (!at_refit(tracker, frame, match)) return false;
    }
}

static bool correct_drift_now(at_tracker *tracker, const at_frame *frame, at_match *match,
                              at_evidence *evidence)
{
    const at_quat before = match->q;
    at_drift_apply(&tracker->drift, &tracker->geometry);
    if (!at_refit(tracker, frame, match)) return false;
    /* The change is no turn of the platform, so the earlier attitude must share it. */
    at_quat *earlier = &tracker->rates.latest.q;
    if (tracker->rates.count)
        *earlier = at_quat_nudge(*earlier, at_quat_turn_rad(before, match->q));
    tracker->latest = at_quat_nudge(tracker->latest, at_quat_turn_rad(before, match->q));
    return settle_rate(tracker, frame, match, evidence);
}

at_status at_refine(at_tracker *tracker, const at_frame *frame, bool jumped, at_match *match,
                    at_evidence *evidence)
{
    at_drifter *drift = &tracker->drift;
    const bool fixed_first =
        drift->state.seen && !drift->state.used && at_drift_explain(drift, &tracker->geometry);
    if (!(fixed_first ? correct_drift_now : settle_rate)(tracker, frame, match, evidence))
        return AT_UNMATCHED;
    const bool near =
        tracker->following && at_quat_cos_between(match->q, tracker->latest) > COS_NEAR;
    at_noise_add(&tracker->noise, &tracker->scene, match, evidence, near && !jumped);
    jumped |= at_drift_see_pivot(drift, &tracker->geometry, match->q, evidence, &tracker->noise);

    /* The jump may have come halfway down the frame, or may be one wild spot. */
    const bool settling = jumped && drift->state.jumped_s > BURST_S;
    if (jumped) drift->state.jumped_s = 0.0;
    if (settling) return AT_SETTLING;
    if (at_drift_explain(drift, &tracker->geometry) &&
        !correct_drift_now(tracker, frame, match, evidence))
        return AT_UNMATCHED;

    if (tracker->geometry.rig.readout_s != 0.0) {
        take_rate_step(tracker, match, evidence);
        const at_sighting now = sighting(tracker, match);
        match->q = at_quat_nudge(match->q,
                                 at_rates_add(&tracker->rates, &now, tracker->geometry.rate_rad_s));
    }
    return AT_OK;
}

bool at_rescue(at_tracker *tracker, at_match *match, at_evidence *evidence)
{
    at_noise noise = {0};
    const at_vec expected_rad_s = tracker->geometry.rate_rad_s;
    const double before_px2 = at_variance_px2(match);
    if (before_px2 < RESCUE_LEAST_PX2) return false;
    weigh(tracker, match, evidence);
    if (evidence->misfit_px2 > RESCUE_SHARE * before_px2) return false;

    at_noise_add(&noise, &tracker->scene, match, evidence, false);
    at_drift_see_pivot(&tracker->drift, &tracker->geometry, match->q, evidence, &noise);
    if (at_drift_explain(&tracker->drift, &tracker->geometry)) {
        at_drift_apply(&tracker->drift, &tracker->geometry);
        tracker->rates.count = 0;
        if (!at_refit(tracker, NULL, match)) return true;
        weigh(tracker, match, evidence);
    }
    tracker->geometry.rate_rad_s = at_add_scaled(expected_rad_s, 1.0, evidence->rate_step_rad_s);
    return true;
}
