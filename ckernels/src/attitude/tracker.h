/* The tracker's state, shared by the steps of a frame: locate.c labels the spots, refine.c allows
 * for the shutter and for drift, and tracker.c calls them and reports. */
#ifndef AT_ATTITUDE_TRACKER_H
#define AT_ATTITUDE_TRACKER_H

#include "drift.h"
#include "rate.h"
#include "verdict.h"

struct at_tracker {
    at_detector *detector;
    at_quat latest;      /* the latest answer, however old: it sets the sign of the next */
    at_vec turn_rad_s;   /* from the answer before it, or zero */
    bool following;      /* the previous frame had an answer */
    bool timed;          /* `time_s` is a frame's time stamp */
    bool step_timed;     /* `step_s` is measured, not assumed */
    bool gap;            /* frames are missing before this one */
    bool worth_a_glance; /* it would have served the latest search; a reset keeps this */
    double time_s, step_s;
    double noise_px2;             /* of the latest answer */
    double unsought_s;            /* since a whole frame was examined */
    double lost_s;                /* for how long spots have gone unmatched */
    double effect_rad, doubt_rad; /* of drift, on the latest attitude */
    int turn;                     /* of the fixed LEDs */
    at_proof proof;               /* of the latest search's answer */
    at_rates rates;
    at_noise noise;
    at_drifter drift;
    at_geometry geometry;
    int8_t led_of_spot[AT_MAX_SPOTS];
    at_scene scene;
    at_search search;
};

/* In all of these, `frame` is null if the scene already holds every spot. */

/* Looks where the previous attitude predicts. Returns whether that proves an attitude. */
bool at_follow(at_tracker *tracker, const at_frame *frame, at_match *match);

/* Searches the frame, or the scene's spots, with no prediction. */
at_status at_search_anew(at_tracker *tracker, const at_frame *frame, at_match *match);

/* Fits a match again after the geometry has changed, with any LEDs that it has now come near. */
bool at_refit(at_tracker *tracker, const at_frame *frame, at_match *match);

/* After a failed search: the likeliest match, if the rate or a shift may have spoilt it. */
bool at_promising_match(at_tracker *tracker, at_status status, at_match *match);

/* Finds the fixed LEDs in `sought` among the spots that `match`, if any, leaves over, or else in
 * windows. Writes their ideal pixels, and returns those found. */
uint32_t at_find_fixed(at_tracker *tracker, const at_frame *frame, const at_match *match,
                       bool searched, uint32_t sought, at_xy *ideal);

/* Learns the rate and the drift from a match, and fits it with them. Returns AT_OK, AT_SETTLING or
 * AT_UNMATCHED. `jumped` says that the fixed LEDs have. */
at_status at_refine(at_tracker *tracker, const at_frame *frame, bool jumped, at_match *match,
                    at_evidence *evidence);

/* As at_refine(), for a match that is not proved. Returns true if it has changed the geometry,
 * since that explains the spots far better. */
bool at_rescue(at_tracker *tracker, at_match *match, at_evidence *evidence);

#endif
