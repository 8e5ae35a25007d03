/* Notices a camera that has been knocked, which a fit about a fixed pivot would read as tilt. */
#ifndef AT_ATTITUDE_DISPLACEMENT_H
#define AT_ATTITUDE_DISPLACEMENT_H

#include "fit.h"

/* True if freeing the pivot would fit far better than noise allows, and change the attitude by more
 * than 0.1 degree. The match must be the scene's latest exact fit. */
bool at_is_displaced(const at_scene *scene, const at_match *match);

#endif
