/* A beam is one of a station's two sweeping planes of light. */
#ifndef AT_LH_BEAM_H
#define AT_LH_BEAM_H

#include "airtruth.h"
#include "algebra.h"

#define AT_LH_BEAMS (2 * AT_LH_STATIONS)

typedef struct {
    bool present;
    at_vec origin_m;
    at_mat to_rotor;
    double tan_tilt, phase, curve;
    double gib_x, gib_y; /* the gib term is (gib_x x + gib_y y) / r */
} at_lh_beam;

/* False if the station's numbers cannot be right. */
bool at_lh_beam_init(at_lh_beam *beam, const at_lh_station *station, int generation, int sweep);

/* The raw angle at a world point, and its gradient without the small gib and curve terms. False
 * behind the station, and next to the cone that the plane never reaches. */
bool at_lh_beam_angle(const at_lh_beam *beam, at_vec point_m, double *angle_rad, at_vec *gradient);

/* The plane's normal in the world at a raw angle, good to a few milliradians. */
at_vec at_lh_beam_normal(const at_lh_beam *beam, double angle_rad);

#endif
