#include "beam.h"

#define MIN_CLEARANCE_M2 1e-4

static bool is_plausible(const at_lh_station *station, const at_lh_factory *terms, const at_mat *m)
{
    const at_vec z = at_add_scaled(m->row[2], -1.0, at_cross(m->row[0], m->row[1]));
    const double skew = at_abs(at_dot(m->row[0], m->row[0]) - 1.0) +
                        at_abs(at_dot(m->row[1], m->row[1]) - 1.0) +
                        at_abs(at_dot(m->row[0], m->row[1])) + at_sqrt(at_dot(z, z));
    const double *origin_m = station->origin_m;
    return skew < 1e-3 && at_abs(origin_m[0]) + at_abs(origin_m[1]) + at_abs(origin_m[2]) < 1e6 &&
           at_abs(terms->tilt) < 1.0 && at_abs(terms->phase) + at_abs(terms->gibmag) < 2.0 &&
           at_abs(terms->curve) + at_abs(terms->gibphase) < 1e3;
}

bool at_lh_beam_init(at_lh_beam *beam, const at_lh_station *station, int generation, int sweep)
{
    *beam = (at_lh_beam){.present = station->present != 0};
    if (!beam->present) return true;
    const at_lh_factory *terms = &station->factory[sweep];
    at_mat axes;
    for (int i = 0; i < 3; i++) {
        axes.row[i] =
            (at_vec){station->rotation[0][i], station->rotation[1][i], station->rotation[2][i]};
    }
    if (!is_plausible(station, terms, &axes)) return false;

    const bool first = generation == 1;
    const at_turn tilt = at_cos_sin((first ? 0.0 : sweep ? AT_PI / 6 : -AT_PI / 6) - terms->tilt);
    /* The first generation has a sine where the second has a cosine. */
    const at_turn gib = at_cos_sin(terms->gibphase - (first ? AT_PI / 2 : 0.0));
    beam->origin_m = (at_vec){station->origin_m[0], station->origin_m[1], station->origin_m[2]};
    beam->to_rotor =
        first && sweep ? (at_mat){{axes.row[0], axes.row[2], at_scale(axes.row[1], -1.0)}} : axes;
    beam->tan_tilt = tilt.sin / tilt.cos;
    beam->phase = terms->phase;
    beam->curve = first ? terms->curve : 0.0;
    beam->gib_x = terms->gibmag * gib.cos;
    beam->gib_y = -terms->gibmag * gib.sin;
    return true;
}

bool at_lh_beam_angle(const at_lh_beam *beam, at_vec point_m, double *angle_rad, at_vec *gradient)
{
    const at_vec p = at_mat_apply(&beam->to_rotor, at_add_scaled(point_m, -1.0, beam->origin_m));
    const double r2 = p.x * p.x + p.y * p.y, lean = p.z * beam->tan_tilt;
    if (!(r2 - lean * lean > MIN_CLEARANCE_M2 && p.x > 0.0 && r2 < 1e12)) return false;
    const double upright = at_sqrt(r2 - lean * lean), q = beam->tan_tilt / upright;
    /* atan2(y, x) + asin(lean / r) is the argument of a product of two complex numbers. */
    *angle_rad = at_atan2(p.y * upright + p.x * lean, p.x * upright - p.y * lean) - beam->phase +
                 (beam->gib_x * p.x + beam->gib_y * p.y) / at_sqrt(r2);
    if (beam->curve != 0.0) {
        const double elevation = at_atan2(p.z, p.x);
        *angle_rad -= beam->curve * elevation * elevation;
    }
    const at_vec in_rotor = {(-p.y - p.x * p.z * q) / r2, (p.x - p.y * p.z * q) / r2, q};
    *gradient = at_mat_apply_inverse(&beam->to_rotor, in_rotor);
    return true;
}

at_vec at_lh_beam_normal(const at_lh_beam *beam, double angle_rad)
{
    const at_turn turn = at_cos_sin(angle_rad + beam->phase);
    return at_mat_apply_inverse(&beam->to_rotor, (at_vec){-turn.sin, turn.cos, beam->tan_tilt});
}
