/* A first pose, in closed form. The sweeps' mean angles give the position; how each angle grows
 * across the deck gives the deck's x and y axes. */
#include "filter.h"

/* Beyond this, with three stations or more, the worst is left out. A moving deck has some too. */
#define SUSPECT_RAD 0.006
#define BARRED_S 0.5
#define MAX_MISFIT_RAD 0.2
#define MAX_RANGE_M 30.0
#define MAX_SHAPE_ERROR 0.5

typedef struct {
    const at_lh_beam *beam;
    int station;
    double angle_rad, along_x, along_y; /* the latter two in rad/m */
    double residual_rad;
    at_vec gradient;
} line;

typedef struct {
    at_vec position_m;
    at_quat attitude;
    double sigma_m, misfit_rad;
} guess;

/* Two lines for each station that has both sweeps fresh. */
static int gather(const at_lh_filter *filter, line *lines)
{
    int count = 0;
    for (int index = 0; index < AT_LH_BEAMS; index++) {
        const at_lh_sighting *own = &filter->sightings[index];
        const double oldest_s = at_min(own->whole_s, filter->sightings[index ^ 1].whole_s);
        if (filter->now.time_s - oldest_s > AT_LH_FRESH_S) continue;
        const double *a = own->angles_rad;
        lines[count++] = (line){.beam = &filter->beams[index],
                                .station = index / 2,
                                .angle_rad = (a[0] + a[1] + a[2] + a[3]) / 4,
                                .along_x = (a[2] + a[3] - a[0] - a[1]) / (4 * AT_LH_HALF_LENGTH_M),
                                .along_y = (a[0] + a[2] - a[1] - a[3]) / (4 * AT_LH_HALF_WIDTH_M)};
    }
    return count;
}

static bool linearise(line *lines, int count, at_vec position_m)
{
    for (line *l = lines; l < lines + count; l++) {
        if (!at_lh_beam_angle(l->beam, position_m, &l->residual_rad, &l->gradient)) return false;
        l->residual_rad = l->angle_rad - l->residual_rad;
    }
    return true;
}

/* False unless the axes are roughly of unit length and square to each other. */
static bool attitude_from(at_vec x, at_vec y, at_quat *attitude)
{
    const double error = at_max(at_abs(at_sqrt(at_dot(x, x)) - 1.0), at_abs(at_dot(x, y)));
    if (!(error < MAX_SHAPE_ERROR && at_abs(at_sqrt(at_dot(y, y)) - 1.0) < MAX_SHAPE_ERROR)) {
        return false;
    }
    x = at_unit(x); /* the deck's longer side is the better known */
    y = at_unit(at_add_scaled(y, -at_dot(x, y), x));
    *attitude = at_quat_conjugate(at_quat_from_matrix(&(at_mat){{x, y, at_cross(x, y)}}));
    return at_is_finite(attitude->w);
}

static bool intersect(line *lines, int count, guess *found, at_sym *inverse)
{
    at_sym normal = {0};
    at_vec side = {0};
    for (const line *l = lines; l < lines + count; l++) {
        const at_vec n = at_lh_beam_normal(l->beam, l->angle_rad);
        at_sym_add_outer(&normal, n);
        side = at_add_scaled(side, at_dot(n, l->beam->origin_m), n);
    }
    if (at_sym_invert(&normal, inverse) == 0.0) return false;
    found->position_m = at_sym_apply(inverse, side);
    if (!linearise(lines, count, found->position_m)) return false;
    normal = (at_sym){0};
    side = (at_vec){0};
    for (const line *l = lines; l < lines + count; l++) {
        at_sym_add_outer(&normal, l->gradient);
        side = at_add_scaled(side, l->residual_rad, l->gradient);
    }
    if (at_sym_invert(&normal, inverse) == 0.0) return false;
    found->position_m = at_add_scaled(found->position_m, 1.0, at_sym_apply(inverse, side));
    if (!linearise(lines, count, found->position_m)) return false;
    double sum = 0.0;
    for (int i = 0; i < count; i++) sum += at_square(lines[i].residual_rad);
    found->misfit_rad = at_sqrt(sum / (count - 3));
    return true;
}

/* Moves the station without which the others agree best to the end. */
static void demote_worst(line *lines, int count)
{
    line others[AT_LH_BEAMS], best[AT_LH_BEAMS];
    double least_rad = 1e30;
    AT_MEMCPY(best, lines, (size_t)count * sizeof *lines);
    for (int left_out = 0; left_out < count; left_out += 2) {
        for (int i = 0; i < count; i++) others[i] = lines[(left_out + 2 + i) % count];
        guess trial;
        at_sym inverse;
        if (intersect(others, count - 2, &trial, &inverse) && trial.misfit_rad < least_rad) {
            least_rad = trial.misfit_rad;
            AT_MEMCPY(best, others, (size_t)count * sizeof *lines);
        }
    }
    AT_MEMCPY(lines, best, (size_t)count * sizeof *lines);
}

static bool from_several(at_lh_filter *filter, line *lines, int count, guess *found)
{
    at_sym inverse;
    while (!intersect(lines, count, found, &inverse) ||
           found->misfit_rad > (count > 4 ? SUSPECT_RAD : MAX_MISFIT_RAD)) {
        if (count == 4) return false;
        demote_worst(lines, count);
        count -= 2;
        filter->barred_until_s[lines[count].station] = filter->now.time_s + BARRED_S;
    }
    at_vec x = {0}, y = {0};
    for (const line *l = lines; l < lines + count; l++) {
        x = at_add_scaled(x, l->along_x, l->gradient);
        y = at_add_scaled(y, l->along_y, l->gradient);
        filter->barred_until_s[l->station] = AT_LH_NEVER_S;
    }
    found->sigma_m = 0.05;
    return attitude_from(at_sym_apply(&inverse, x), at_sym_apply(&inverse, y), &found->attitude);
}

/* From afar the deck looks the same as its mirror image about the line of sight, so the one is
 * taken that agrees better with gravity. */
static bool from_one(line *lines, at_vec up_in_body, guess *found)
{
    const at_lh_beam *beam = lines[0].beam;
    at_vec sight = at_unit(at_cross(at_lh_beam_normal(beam, lines[0].angle_rad),
                                    at_lh_beam_normal(lines[1].beam, lines[1].angle_rad)));
    if (at_dot(sight, beam->to_rotor.row[0]) < 0.0) sight = at_scale(sight, -1.0);
    if (!linearise(lines, 2, at_add_scaled(beam->origin_m, 1.0, sight))) return false;

    /* The axes' parts across the line of sight, over the range. */
    const at_vec first = at_cross(lines[1].gradient, sight),
                 second = at_cross(sight, lines[0].gradient);
    const double volume = at_dot(lines[0].gradient, first);
    at_vec x = at_add_scaled(at_scale(first, lines[0].along_x), lines[1].along_x, second);
    at_vec y = at_add_scaled(at_scale(first, lines[0].along_y), lines[1].along_y, second);
    const double xx = at_dot(x, x), yy = at_dot(y, y), xy = at_dot(x, y);
    const double widest = at_sqrt((xx + yy) / 2 + at_sqrt(at_square((xx - yy) / 2) + xy * xy));
    const double range_m = at_abs(volume) / widest;
    if (!(range_m < MAX_RANGE_M)) return false;
    x = at_scale(x, range_m / volume);
    y = at_scale(y, range_m / volume);
    const double x_depth = at_sqrt(at_max(1.0 - at_dot(x, x), 0.0));
    const double y_depth = at_sqrt(at_max(1.0 - at_dot(y, y), 0.0)) * (xy > 0.0 ? -1.0 : 1.0);

    double best = -1e30;
    for (int sign = -1; sign <= 1; sign += 2) {
        at_quat attitude;
        if (!attitude_from(at_add_scaled(x, sign * x_depth, sight),
                           at_add_scaled(y, sign * y_depth, sight), &attitude)) {
            return false;
        }
        const double upness = at_dot(at_quat_matrix(attitude).row[2], up_in_body);
        if (upness > best) found->attitude = attitude;
        best = at_max(best, upness);
    }
    found->position_m = at_add_scaled(beam->origin_m, range_m, sight);
    found->sigma_m = 0.08 * range_m;
    found->misfit_rad = 0.0;
    return true;
}

bool at_lh_start(at_lh_filter *filter, bool from_one_station)
{
    line lines[AT_LH_BEAMS];
    const int count = gather(filter, lines);
    const double now_s = filter->now.time_s;
    const at_vec up = now_s - filter->imu.time_s < AT_LH_FRESH_S ? at_lh_get(filter->imu.values + 3)
                                                                 : (at_vec){0.0, 0.0, 1.0};
    guess found = {0};
    if (count >= 4 ? !from_several(filter, lines, count, &found)
                   : !(count && from_one_station && from_one(lines, up, &found))) {
        return false;
    }

    at_lh_state *state = &filter->now.state;
    if (at_quat_dot(found.attitude, state->attitude) < 0.0) {
        found.attitude = at_quat_scale(found.attitude, -1.0);
    }
    *state = (at_lh_state){.attitude = found.attitude};
    at_lh_put(state->x + AT_LH_POSITION, found.position_m);
    const double sigmas[] = {found.sigma_m, 2.0, 5.0, 0.2, 2.0, 0.2, 0.02, 0.2};
    for (int i = 0; i < AT_LH_SIZE; i++) state->covariance[i][i] = at_square(sigmas[i / 3]);
    state->covariance[AT_LH_SIZE][AT_LH_SIZE] = at_square(0.03);

    for (int index = 0; index < AT_LH_BEAMS; index++) {
        at_lh_sighting *sighting = &filter->sightings[index];
        sighting->used_s = sighting->refused_s = AT_LH_NEVER_S;
    }
    filter->misfit =
        (at_lh_average){at_max(filter->misfit.value, at_square(found.misfit_rad)), 0.0};
    filter->now.motion.duration_s = 0.0;
    filter->started_s = now_s;
    filter->crossed_s = AT_LH_NEVER_S;
    filter->counts.starts++;
    return filter->running = true;
}
