/* What a fitted frame's residuals say of the rate, of the pivot's place and of the noise. */
#ifndef AT_ATTITUDE_EVIDENCE_H
#define AT_ATTITUDE_EVIDENCE_H

#include "fit.h"

/* What earlier frames say of the rate about N's axes. */
typedef struct {
    at_vec mean_rad_s, variance_rad2_s2;
} at_rate_prior;

/* A rate that nothing is known of. Air-bearing platforms seldom pass 60 degrees a second. */
#define AT_UNKNOWN_RATE_RAD2_S2 1.0

/* Variances are of one coordinate of a spot. */
typedef struct {
    /* With the pivot held. Under a global shutter these are the match's own. */
    at_vec rate_step_rad_s, turn_step_rad; /* from the fit's rate and attitude to the best */
    at_sym rate_doubt_rad2;                /* what the rate's error adds to the attitude's */
    double squares_px2, freedom;
    at_mat turn_by_shift; /* the false turn for a shift of the pivot along N's axes, in rad/m */

    /* With the pivot free: three independent equations, by_shift . shift = value + noise. */
    at_vec by_shift[3];
    double value_px[3];
    double misfit_px2, misfit_freedom; /* the variance that is left, and its degrees of freedom */
} at_evidence;

/* Running means over the latest frames. */
typedef struct {
    double misfit_px2, misfit_freedom;
    double white_px2; /* the part that changes from one frame to the next */
    double step_px2;  /* the same of the latest frame alone, or negative if that is not known */
    int white_frames;
    uint64_t leds; /* of the previous frame, with their residuals */
    double residual_px[AT_MAX_LEDS][2];
} at_noise;

/* The match must be the scene's latest exact fit. */
void at_weigh(const at_scene *scene, const at_match *match, const at_rate_prior *prior,
              const at_noise *noise, at_evidence *evidence);

/* `near` says that the previous frame had nearly this attitude, and so the same errors but for
 * white noise. */
void at_noise_add(at_noise *noise, const at_scene *scene, const at_match *match,
                  const at_evidence *evidence, bool near);

/* Until neighbouring frames have been seen, all the misfit may be white. */
static inline double at_white_px2(const at_noise *noise)
{
    return noise->white_frames ? noise->white_px2 : noise->misfit_px2;
}

/* Or all of it may stay with the attitude. */
static inline double at_bias_px2(const at_noise *noise)
{
    return noise->misfit_px2 - (noise->white_frames ? noise->white_px2 : 0.0);
}

/* A sum of squares over a variance that was itself estimated, on the scale of a chi-square. */
static inline double at_as_chi2(double ratio, double freedom)
{
    return freedom * at_log(1.0 + ratio / freedom);
}

#endif
