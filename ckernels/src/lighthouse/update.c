/* What the updates by sweeps and by IMU readings share. */
#include "filter.h"

bool at_lh_gated_update(at_lh_state *state, const at_lh_vector h, double residual, double noise2,
                        double gate, at_lh_vector change)
{
    at_lh_vector ph;
    const double variance = at_lh_project(state, h, ph) + noise2;
    const double innovation = residual - at_lh_dot(h, change),
                 sigmas2 = at_square(innovation) / variance;
    if (!(variance > 0.0)) return false;
    if (!(sigmas2 < at_square(AT_LH_GATE_SIGMAS) || at_abs(innovation) < gate)) return false;
    const double doubt = at_sqrt(at_max(sigmas2 / at_square(AT_LH_FULL_WEIGHT_SIGMAS), 1.0));
    at_lh_update(state, ph, innovation, variance + noise2 * (doubt - 1.0), change);
    return true;
}

void at_lh_apply(at_lh_filter *filter, const at_lh_vector change)
{
    at_lh_correct(&filter->now.state, change);
    for (at_lh_sighting *s = filter->sightings; s < filter->sightings + AT_LH_BEAMS; s++) {
        const double age_s = filter->now.time_s - s->used_s;
        if (age_s > AT_LH_FRESH_S) continue;
        at_vec shift_m = at_lh_get(change + AT_LH_POSITION);
        shift_m = at_add_scaled(shift_m, -age_s, at_lh_get(change + AT_LH_VELOCITY));
        shift_m = at_add_scaled(shift_m, age_s * age_s / 2, at_lh_get(change + AT_LH_ACCELERATION));
        s->residual_rad -= at_dot(s->gradient, shift_m);
    }
}
