/* The platform's rate, which a rolling shutter needs, from the latest three attitudes. */
#ifndef AT_ATTITUDE_RATE_H
#define AT_ATTITUDE_RATE_H

#include "evidence.h"

/* An attitude at the mean time of its LEDs' rows, where an error in the rate changes it least. */
typedef struct {
    at_quat q;
    double delay_s, spread_s2; /* the mean and the variance of those rows' delays */
    at_vec variance_rad2;
} at_sighting;

typedef struct {
    int count; /* of sightings in a row, up to 2 */
    at_sighting latest;
    double age_s;                           /* from its frame's time stamp to the present frame's */
    bool timed;                             /* the age is known, not assumed */
    at_vec mean_rad_s;                      /* from the sighting before it */
    double span_s;                          /* between the two */
    at_vec rate_rad_s, acceleration_rad_s2; /* at the latest */
} at_rates;

/* Moves on to a new frame, and returns the rate to expect in it. */
at_vec at_rates_advance(at_rates *rates, double step_s, bool timed);

at_sighting at_sighting_of(const at_scene *scene, const at_match *match, double noise_px2);

at_rate_prior at_rates_prior(const at_rates *rates, const at_sighting *now);

/* Takes a frame's final sighting and rate. Returns the small turn that allows for acceleration. */
at_vec at_rates_add(at_rates *rates, const at_sighting *now, at_vec rate_rad_s);

#endif
