/* Grows a guess of two LEDs into a match of all that it explains. */
#ifndef AT_ATTITUDE_GROW_H
#define AT_ATTITUDE_GROW_H

#include "fit.h"

/* Takes a rough fit. Returns false as soon as fewer than `needed` LEDs can have a spot. Adds the
 * effort spent to *work. */
bool at_grow(at_scene *scene, at_match *match, int needed, int32_t *work);

#endif
