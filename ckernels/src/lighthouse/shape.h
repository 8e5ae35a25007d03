/* The deck's attitude and apparent size, from how a sweep's angles differ across its sensors. */
#ifndef AT_LH_SHAPE_H
#define AT_LH_SHAPE_H

#include "beam.h"
#include "deck.h"

/* One beam's latest sweep. */
typedef struct {
    const at_lh_beam *beam;
    const double *angles_rad; /* by sensor; three at least are seen */
    int station;
    double mean_rad, residual_rad;
    at_vec gradient; /* of the angle, at the deck */
} at_lh_line;

typedef struct {
    at_quat attitude;
    double size;   /* over the one that the gradients imply */
    double misfit; /* as a share of the differences, beyond what their twist shows to be noise */
} at_lh_shape;

/* From afar the deck looks the same as its mirror image about the line of sight. Of attitudes that
 * fit alike, the one is taken that agrees best with gravity. False if none fits at all. */
bool at_lh_fit_shape(const at_lh_deck *deck, const at_lh_line *lines, int count, at_vec up_in_body,
                     at_lh_shape *shape);

#endif
