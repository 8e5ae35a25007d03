/* Kalman filters that follow, each along a line in time, how far the fixed LEDs and the pivot have
 * moved in the image. explain.c then explains those shifts by a movement of the camera. */
#ifndef AT_ATTITUDE_FOLLOW_H
#define AT_ATTITUDE_FOLLOW_H

#include "evidence.h"

/* One fixed LED. Its two axes share one covariance. */
typedef struct {
    double shift_px[2], speed_px_s[2];
    double shift_px2, both_px2_s, speed_px2_s2;
    double noise_px2;
    double trend[2]; /* the running mean of its innovations, in sigmas */
    double unseen_s;
    int steady_frames; /* since it last jumped alone */
} at_anchor;

/* After a jump of its own, an LED is not trusted for this many frames. */
#define AT_PROBATION_FRAMES 8

enum { AT_PIVOT_STATES = 9 };

/* The pivot's shift and speed along N's axes, scaled to pixels; then the rig's own errors, which
 * look like a shift but change with the attitude and not with time. */
typedef struct {
    double state[AT_PIVOT_STATES], covariance[AT_PIVOT_STATES][AT_PIVOT_STATES];
    double trend[3];
    at_sym bias_information; /* 1/px²: a running mean of how well those errors let it be known */
    double bias_px2;         /* their variance in a spot */
    double frames, views;
    double unknown_share; /* of those errors: all, unless they were learnt at this view */
} at_pivot;

/* One of a frame's equations for the pivot: by_shift . shift = value + bias + white noise. */
typedef struct {
    at_vec by_shift;
    double value_px, bias_px, white_px2;
} at_pivot_equation;

/* Forgets where it is. */
void at_anchor_restart(at_anchor *anchor);
void at_anchor_wait(at_anchor *anchor, double step_s);

/* Takes the shifts of the LEDs in `seen`. Returns true if they have jumped together. */
bool at_anchors_see(at_anchor *anchors, int count, uint32_t seen, const at_xy *shifts);

/* Forgets the shift and the rig's errors; or only the shift. */
void at_pivot_forget(at_pivot *pivot);
void at_pivot_restart(at_pivot *pivot);
void at_pivot_wait(at_pivot *pivot, double step_s);

/* Takes a frame, `turned_rad` from the previous one, whose noise is known with `freedom` degrees of
 * freedom. At least the share `renewal` of the rig's errors is new. Returns true if the pivot has
 * jumped. */
bool at_pivot_see(at_pivot *pivot, const at_pivot_equation equations[3], double turned_rad,
                  double renewal, double freedom);

/* Takes the shift to be zero now, and so what is seen to be the rig's errors. For as long as the
 * view lasts, a change then shows however large those are. */
void at_pivot_zero(at_pivot *pivot);

/* Of the shift. */
at_sym at_pivot_covariance_px2(const at_pivot *pivot);

#endif
