/* A first pose. The sweeps' mean angles give the position, and their differences the attitude. */
#include "filter.h"
#include "shape.h"

/* Beyond this, with three stations or more, the worst is left out. A moving deck has some too. */
#define SUSPECT_RAD 0.006
#define BARRED_S 0.5
#define MAX_MISFIT_RAD 0.2
#define MAX_RANGE_M 30.0
/* About twice what single real sweeps show. */
#define MAX_SHAPE_MISFIT 0.15
#define MAX_SIZE_ERROR 0.15
/* The sine of the least elevation at which a station is clearly on one side of the deck. */
#define GRAZING 0.15
/* The cosine of the most that motion by hand turns the specific force from the vertical. */
#define MIN_UPNESS 0.5
#define ONE_STATION_RANGE_ERROR 0.08
#define START_SIGMA_M 0.05

typedef at_lh_line line;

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
        const double oldest_s = at_min(own->broad_s, filter->sightings[index ^ 1].broad_s);
        if (filter->now.time_s - oldest_s > AT_LH_FRESH_S) continue;
        double sum_rad = 0.0, seen = 0.0;
        for (const double *a = own->angles_rad; a < own->angles_rad + AT_LH_SENSORS; a++) {
            if (at_lh_is_seen(*a)) sum_rad += *a, seen++;
        }
        lines[count++] = (line){.beam = &filter->beams[index],
                                .angles_rad = own->angles_rad,
                                .station = index / 2,
                                .mean_rad = sum_rad / seen};
    }
    return count;
}

static bool linearise(line *lines, int count, at_vec position_m)
{
    for (line *l = lines; l < lines + count; l++) {
        if (!at_lh_beam_angle(l->beam, position_m, &l->residual_rad, &l->gradient)) return false;
        l->residual_rad = l->mean_rad - l->residual_rad;
    }
    return true;
}

static bool intersect(line *lines, int count, guess *found, at_sym *inverse)
{
    at_sym normal = {0};
    at_vec side = {0};
    for (const line *l = lines; l < lines + count; l++) {
        const at_vec n = at_lh_beam_normal(l->beam, l->mean_rad);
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

int at_lh_side(const at_lh_beam *beam, at_vec position_m, at_quat attitude)
{
    const at_vec normal = at_quat_matrix(at_quat_conjugate(attitude)).row[2];
    const double sine = at_dot(at_unit(at_add_scaled(beam->origin_m, -1.0, position_m)), normal);
    return (sine > GRAZING) - (sine < -GRAZING);
}

static bool is_seen_from_both_sides(const line *lines, int count, const guess *found)
{
    int least = 0, most = 0;
    for (const line *l = lines; l < lines + count; l++) {
        const int side = at_lh_side(l->beam, found->position_m, found->attitude);
        if (side < least) least = side;
        if (side > most) most = side;
    }
    return least < 0 && most > 0;
}

static bool from_several(at_lh_filter *filter, line *lines, int count, at_vec up, guess *found)
{
    at_sym inverse;
    while (!intersect(lines, count, found, &inverse) ||
           found->misfit_rad > (count > 4 ? SUSPECT_RAD : MAX_MISFIT_RAD)) {
        if (count == 4) return false;
        demote_worst(lines, count);
        count -= 2;
        filter->barred_until_s[lines[count].station] = filter->now.time_s + BARRED_S;
    }
    at_lh_shape shape;
    if (!at_lh_fit_shape(&filter->deck, lines, count, up, &shape)) return false;
    found->attitude = shape.attitude;
    found->sigma_m = START_SIGMA_M;
    if (shape.misfit > MAX_SHAPE_MISFIT || at_abs(shape.size - 1.0) > MAX_SIZE_ERROR ||
        is_seen_from_both_sides(lines, count, found)) {
        return false;
    }
    for (int i = 0; i < count; i++) filter->barred_until_s[lines[i].station] = AT_LH_NEVER_S;
    return true;
}

/* The deck's apparent size gives its range. */
static bool from_one(const at_lh_deck *deck, line *lines, at_vec up, guess *found)
{
    const at_lh_beam *beam = lines[0].beam;
    at_vec sight = at_unit(at_cross(at_lh_beam_normal(beam, lines[0].mean_rad),
                                    at_lh_beam_normal(lines[1].beam, lines[1].mean_rad)));
    if (at_dot(sight, beam->to_rotor.row[0]) < 0.0) sight = at_scale(sight, -1.0);
    at_lh_shape at_one_metre;
    if (!linearise(lines, 2, at_add_scaled(beam->origin_m, 1.0, sight)) ||
        !at_lh_fit_shape(deck, lines, 2, up, &at_one_metre)) {
        return false;
    }
    const double range_m = 1.0 / at_one_metre.size;
    *found = (guess){.position_m = at_add_scaled(beam->origin_m, range_m, sight),
                     .attitude = at_one_metre.attitude,
                     .sigma_m = ONE_STATION_RANGE_ERROR * range_m};
    return range_m < MAX_RANGE_M && at_one_metre.misfit < MAX_SHAPE_MISFIT;
}

bool at_lh_start(at_lh_filter *filter, bool from_one_station)
{
    line lines[AT_LH_BEAMS];
    const int count = gather(filter, lines);
    const double now_s = filter->now.time_s;
    const bool has_imu = now_s - filter->imu.time_s < AT_LH_FRESH_S;
    const at_vec up = has_imu ? at_lh_get(filter->imu.values + 3) : (at_vec){0.0, 0.0, 1.0};
    guess found = {0};
    if (count >= 4 ? !from_several(filter, lines, count, up, &found)
                   : !(count && from_one_station && from_one(&filter->deck, lines, up, &found))) {
        return false;
    }
    const at_mat rotation = at_quat_matrix(found.attitude);
    if (has_imu && at_dot(rotation.row[2], at_unit(up)) < MIN_UPNESS) return false;
    found.position_m =
        at_add_scaled(found.position_m, -1.0, at_mat_apply(&rotation, filter->deck.centre_m));

    at_lh_state *state = &filter->now.state;
    if (at_quat_dot(found.attitude, state->attitude) < 0.0) {
        found.attitude = at_quat_scale(found.attitude, -1.0);
    }
    *state = (at_lh_state){.attitude = found.attitude};
    at_lh_put(state->x + AT_LH_POSITION, found.position_m);
    /* Of each three states in turn: a brisk hand's motion, and a consumer IMU's biases. */
    const double sigmas[] = {found.sigma_m, 2.0, 5.0, 0.2, 2.0, 0.2, 0.02, 0.2};
    for (int i = 0; i < AT_LH_SIZE; i++) state->covariance[i][i] = at_square(sigmas[i / 3]);
    state->covariance[AT_LH_SIZE][AT_LH_SIZE] = at_square(0.03);

    for (int index = 0; index < AT_LH_BEAMS; index++) {
        at_lh_sighting *sighting = &filter->sightings[index];
        filter->distortion[index / 2] = (at_lh_average){0.0, 0.0};
        sighting->used_s = sighting->checked_s = sighting->refused_s = AT_LH_NEVER_S;
    }
    filter->misfit =
        (at_lh_average){at_max(filter->misfit.value, at_square(found.misfit_rad)), 0.0};
    filter->now.motion.duration_s = 0.0;
    filter->started_s = now_s;
    filter->crossed_s = AT_LH_NEVER_S;
    filter->counts.starts++;
    return filter->running = true;
}
