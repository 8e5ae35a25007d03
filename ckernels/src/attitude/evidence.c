/* The fit's normal equations are bordered with the rate and the pivot's shift, and the unknowns are
 * eliminated in turn by the sweep operator of regression. The twin is airtruth_models/evidence.py.
 */
#include "evidence.h"

enum { TURN = 0, RATE = 3, SHIFT = 6, RESIDUAL = 9, COLUMNS = 10 };

/* Spots without noise have no scale of their own. */
#define LEAST_NOISE_PX2 (0.001 * 0.001)
/* The means of the noise span about half a second. */
#define NOISE_FRAMES 32
/* One wild frame counts as no more than this many times the mean. */
#define NOISE_CLIP 4.0
/* A frame overrules the earlier frames' rate at this chi-square: once in a million by chance. */
#define OVERRULING_CHI2 30.0

typedef struct {
    double at[COLUMNS][COLUMNS];
} sums;

static void sweep(sums *s, int k)
{
    const double scale = 1.0 / s->at[k][k];
    double row[COLUMNS];
    for (int j = 0; j < COLUMNS; j++) row[j] = s->at[k][j];
    for (int i = 0; i < COLUMNS; i++) {
        for (int j = 0; j < COLUMNS; j++) s->at[i][j] -= row[i] * scale * row[j];
    }
    for (int j = 0; j < COLUMNS; j++) s->at[k][j] = s->at[j][k] = row[j] * scale;
    s->at[k][k] = -scale;
}

static at_vec row_of(const sums *s, int i, int first)
{
    return (at_vec){s->at[i][first], s->at[i][first + 1], s->at[i][first + 2]};
}

static double delay_s(const at_scene *scene, const at_match *match, int led)
{
    return scene->spots[match->spot_of_led[led]].delay_s;
}

static void add_up(const at_scene *scene, const at_match *match, sums *s)
{
    *s = (sums){{{0}}};
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const at_image *image = &scene->images[led];
        const at_vec a = image->x_by_turn, b = image->x_by_shift;
        const at_vec c = image->y_by_turn, d = image->y_by_shift;
        const double t = delay_s(scene, match, led), *r = scene->residual_px[led];
        const double x[COLUMNS] = {a.x, a.y, a.z, t * a.x, t * a.y, t * a.z, b.x, b.y, b.z, r[0]};
        const double y[COLUMNS] = {c.x, c.y, c.z, t * c.x, t * c.y, t * c.z, d.x, d.y, d.z, r[1]};
        for (int i = 0; i < COLUMNS; i++) {
            for (int j = i & ~1; j < COLUMNS; j++) s->at[i][j] += x[i] * x[j] + y[i] * y[j];
        }
    }
    for (int i = 0; i < COLUMNS; i++) {
        for (int j = 0; j < i; j++) s->at[i][j] = s->at[j][i];
    }
}

/* Eliminates the rate under its prior. Returns how many degrees of freedom that takes. */
static double sweep_rate(sums *s, const at_rate_prior *prior, at_vec used_rad_s, double noise_px2)
{
    const at_vec v = prior->variance_rad2_s2,
                 m = at_add_scaled(prior->mean_rad_s, -1.0, used_rad_s);
    const double weights[3] = {noise_px2 / v.x, noise_px2 / v.y, noise_px2 / v.z};
    const double steps[3] = {m.x, m.y, m.z};
    for (int i = 0; i < 3; i++) {
        s->at[RATE + i][RATE + i] += weights[i];
        s->at[RESIDUAL][RATE + i] = s->at[RATE + i][RESIDUAL] += weights[i] * steps[i];
        s->at[RESIDUAL][RESIDUAL] += weights[i] * steps[i] * steps[i];
    }
    double taken = 3.0;
    for (int i = 0; i < 3; i++) sweep(s, RATE + i);
    for (int i = 0; i < 3; i++) taken += weights[i] * s->at[RATE + i][RATE + i];
    return taken;
}

/* Takes sums whose turn is eliminated. `noise_px2` weighs the rate's prior against the spots. */
static void conclude(sums s, const at_scene *scene, const at_match *match,
                     const at_rate_prior *prior, double noise_px2, at_evidence *e)
{
    *e = (at_evidence){.squares_px2 = match->squares_px2,
                       .freedom = at_degrees_of_freedom(match->used)};
    if (scene->geometry->rig.readout_s != 0.0) {
        e->freedom -= sweep_rate(&s, prior, scene->geometry->rate_rad_s, noise_px2);
        e->squares_px2 = at_max(s.at[RESIDUAL][RESIDUAL], 0.0);
        e->rate_step_rad_s = row_of(&s, RESIDUAL, RATE);
        e->turn_step_rad = row_of(&s, RESIDUAL, TURN);
        const at_sym minus_inverse = {s.at[0][0], s.at[1][1], s.at[2][2],
                                      s.at[0][1], s.at[0][2], s.at[1][2]};
        at_sym_add_scaled(&e->rate_doubt_rad2, -noise_px2, &minus_inverse);
        at_sym_add_scaled(&e->rate_doubt_rad2, -noise_px2, &match->inverse);
    }
    for (int i = 0; i < 3; i++) e->turn_by_shift.row[i] = row_of(&s, TURN + i, SHIFT);

    /* Cholesky's factor of what is left. A shift that the spots cannot show gives no equation. */
    for (int k = SHIFT; k < RESIDUAL; k++) {
        if (!(s.at[k][k] > 1e-3)) continue;
        const double scale = 1.0 / at_sqrt(s.at[k][k]);
        double row[COLUMNS] = {0};
        for (int j = k; j < COLUMNS; j++) row[j] = s.at[k][j] * scale;
        for (int i = k + 1; i < COLUMNS; i++) {
            for (int j = i; j < COLUMNS; j++) s.at[i][j] -= row[i] * row[j];
        }
        e->by_shift[k - SHIFT] = (at_vec){row[SHIFT], row[SHIFT + 1], row[SHIFT + 2]};
        e->value_px[k - SHIFT] = row[RESIDUAL];
    }
    e->misfit_freedom = at_max(e->freedom - 3.0, 0.5);
    e->misfit_px2 = at_max(s.at[RESIDUAL][RESIDUAL] / e->misfit_freedom, LEAST_NOISE_PX2);
}

void at_weigh(const at_scene *scene, const at_match *match, const at_rate_prior *prior,
              const at_noise *noise, at_evidence *evidence)
{
    const at_rig *rig = &scene->geometry->rig;
    sums s;
    add_up(scene, match, &s);
    for (int i = 0; i < 3; i++) sweep(&s, TURN + i);

    const double unmodelled_px2 = rig->unmodelled_px * rig->unmodelled_px;
    double noise_px2 = at_max(noise->misfit_px2, unmodelled_px2);
    if (noise->misfit_freedom == 0.0) {
        noise_px2 = at_max(noise_px2, at_variance_px2(match) + LEAST_NOISE_PX2);
    }
    conclude(s, scene, match, prior, noise_px2, evidence);
    if (rig->readout_s == 0.0) return;
    if (noise->misfit_freedom == 0.0) {
        noise_px2 = at_max(evidence->misfit_px2, unmodelled_px2);
        conclude(s, scene, match, prior, noise_px2, evidence);
    }

    /* The times may be wrong, or the platform may have been struck. */
    if (evidence->misfit_px2 < 2.0 * (at_white_px2(noise) + unmodelled_px2)) return;
    const double wide = AT_UNKNOWN_RATE_RAD2_S2;
    if (prior->variance_rad2_s2.z >= wide) return;
    const at_rate_prior unknown = {{0.0, 0.0, 0.0}, {wide, wide, wide}};
    at_evidence alone;
    conclude(s, scene, match, &unknown, noise_px2, &alone);
    const double gain = evidence->misfit_px2 * evidence->misfit_freedom / alone.misfit_px2;
    if (gain > alone.misfit_freedom &&
        at_as_chi2(gain - alone.misfit_freedom, alone.misfit_freedom) > OVERRULING_CHI2) {
        *evidence = alone;
    }
}

static double moved_mean(double mean, double sample, double count)
{
    if (count <= 1.0) return sample;
    if (count >= NOISE_FRAMES) sample = at_min(sample, NOISE_CLIP * mean);
    return mean + (sample - mean) / count;
}

void at_noise_add(at_noise *noise, const at_scene *scene, const at_match *match,
                  const at_evidence *evidence, bool near)
{
    const double freedom = evidence->misfit_freedom;
    noise->misfit_freedom = at_min(noise->misfit_freedom + freedom, (NOISE_FRAMES + 1) * freedom);
    noise->misfit_px2 =
        moved_mean(noise->misfit_px2, evidence->misfit_px2, noise->misfit_freedom / freedom);

    const uint64_t both = near ? noise->leds & match->used : 0;
    double steps_px2 = 0.0;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const at_image *image = &scene->images[led];
        const at_vec turn_rad = at_add_scaled(evidence->turn_step_rad, delay_s(scene, match, led),
                                              evidence->rate_step_rad_s);
        const double x = scene->residual_px[led][0] - at_dot(image->x_by_turn, turn_rad);
        const double y = scene->residual_px[led][1] - at_dot(image->y_by_turn, turn_rad);
        double *before = noise->residual_px[led];
        if (both & at_bit(led))
            steps_px2 += (x - before[0]) * (x - before[0]) + (y - before[1]) * (y - before[1]);
        before[0] = x;
        before[1] = y;
    }
    noise->leds = match->used;
    noise->step_px2 = -1.0;
    if (at_count_bits(both) < AT_MIN_LEDS) {
        /* Among unrelated attitudes it gets no samples, and must not go stale. */
        noise->white_px2 = at_min(noise->white_px2, noise->misfit_px2);
        return;
    }
    noise->step_px2 = 0.5 * steps_px2 / at_degrees_of_freedom(both);
    noise->white_frames += noise->white_frames < NOISE_FRAMES;
    noise->white_px2 =
        moved_mean(noise->white_px2, at_max(noise->step_px2, LEAST_NOISE_PX2), noise->white_frames);
}
