/* Estimates how the camera has moved since calibration, and takes that out of the geometry. */
#ifndef AT_ATTITUDE_DRIFT_H
#define AT_ATTITUDE_DRIFT_H

#include "causes.h"
#include "follow.h"

#define AT_EXPLAIN_EVERY_S 0.06
/* An LED is hidden once unseen for this long, and knocked once odd for this long. */
#define AT_HIDDEN_S 0.5
#define AT_KNOCKED_S 1.0
/* A smaller change waits for the next frame. */
#define AT_REFIT_PX 0.01

typedef struct {
    at_anchor anchors[AT_MAX_FIXED_LEDS];
    double odd_s[AT_MAX_FIXED_LEDS]; /* for how long each has been seen away from the others */
    uint32_t seen, used, knocked;
    double fixed_size_px2;
    at_pivot pivot;
    at_quat pivot_q; /* the attitude at which it was last seen */
    at_quat zero_q;  /* the one at which it was taken to be zero, or all zeros */
    double freedom;  /* of the estimate of the rig's errors */
    bool measured, pivot_moved, significant;
    double explained_s, jumped_s; /* how long ago */

    double causes[AT_CAUSES], size_px;
    double effects[AT_EFFECTS], covariance[AT_EFFECTS][AT_EFFECTS];
    double applied[AT_EFFECTS]; /* the effects that the geometry allows for */
    at_vec applied_turn_rad;    /* takes an attitude fitted in that geometry to N */
    bool is_applied;            /* the geometry is up to date */
} at_drift_state;

typedef struct {
    at_drift_model model;
    at_drift_state state;
} at_drifter;

/* What drift means for one attitude. */
typedef struct {
    at_vec effect_rad, corrected_rad;
    at_sym covariance_rad2;
} at_drift_toll;

void at_drift_reset(at_drifter *drift);
void at_drift_wait(at_drifter *drift, const at_geometry *geometry, double step_s);

/* The ideal pixel at which to look for a fixed LED. */
at_xy at_drift_fixed_place(const at_drifter *drift, int led);

/* Each takes a frame's evidence, and returns true if it shows a jump. `platform_px2` is the
 * variance of the platform's spots, or 0. */
bool at_drift_see_fixed(at_drifter *drift, const at_geometry *geometry, uint32_t sought,
                        uint32_t seen, const at_xy *ideal, double platform_px2);
bool at_drift_see_pivot(at_drifter *drift, const at_geometry *geometry, at_quat q,
                        const at_evidence *evidence, const at_noise *noise);

/* Brings the estimate up to date, if that is due. Returns true if the geometry is then so far out
 * that the present frame should be fitted again. */
bool at_drift_explain(at_drifter *drift, const at_geometry *geometry);

/* Puts the estimate into the geometry, if it is significant and the rig asks for that. */
void at_drift_apply(at_drifter *drift, at_geometry *geometry);

at_drift_toll at_drift_toll_of(const at_drifter *drift, const at_evidence *evidence);

/* Fills all but effect_rad, doubt_rad and displaced. */
void at_drift_describe(const at_drifter *drift, at_drift *report);

#endif
