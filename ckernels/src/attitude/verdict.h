/* Chooses among a search's candidates, or says why it cannot. */
#ifndef AT_ATTITUDE_VERDICT_H
#define AT_ATTITUDE_VERDICT_H

#include "search.h"

/* Returns AT_OK, AT_UNMATCHED, AT_AMBIGUOUS or AT_TILTED. `previous` is the attitude of the frame
 * just before, or null. With AT_OK or AT_AMBIGUOUS it sets *match to the best candidate, and
 * *spare_leds to how many of its LEDs could go dark with the rest still ruling out all others. */
at_status at_verdict(const at_search *search, const at_scene *scene, const at_quat *previous,
                     at_match *match, int *spare_leds);

#endif
