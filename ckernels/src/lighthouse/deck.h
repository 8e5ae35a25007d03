/* Where the sensors are on the deck. */
#ifndef AT_LH_DECK_H
#define AT_LH_DECK_H

#include "airtruth.h"
#include "algebra.h"

typedef struct {
    at_vec centre_m;              /* of the sensors, from the point that is tracked */
    at_vec arms_m[AT_LH_SENSORS]; /* from that centre */
    double reach_m;               /* the largest of their components */
    /* The unit combination of a sweep's angles that no pose of a flat deck changes. */
    double twist[AT_LH_SENSORS];
} at_lh_deck;

static inline bool at_lh_is_seen(double angle_rad) { return at_abs(angle_rad) < 4.0; }

/* False unless the sensors span the deck's x and y. */
bool at_lh_deck_init(at_lh_deck *deck, const double sensors_m[AT_LH_SENSORS][3]);

#endif
