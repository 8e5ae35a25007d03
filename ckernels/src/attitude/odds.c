#include "odds.h"

/* No rig is known well enough for a closer fit than this to count in its favour. */
#define LEAST_VARIANCE_PX2 (0.02 * 0.02)
/* The price of fitting the noise level instead of knowing it. */
#define UNKNOWN_NOISE_ODDS 2.0
/* The price of taking an LED for one that is much worse than the others. */
#define ODD_LED_ODDS 5.0

typedef struct {
    double area_px2;
    int spots;
} region;

/* The box round the match's spots. Stray light is judged there, as it gathers on the platform. */
static region surroundings(const at_scene *scene, const at_match *match)
{
    double left = 1e30, right = -1e30, top = 1e30, bottom = -1e30;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const at_ideal_spot *spot = &scene->spots[match->spot_of_led[at_lowest_bit(rest)]];
        left = at_min(left, spot->x_px);
        right = at_max(right, spot->x_px);
        top = at_min(top, spot->y_px);
        bottom = at_max(bottom, spot->y_px);
    }
    const double pad_px = 0.05 * at_max(right - left, bottom - top) + 1.0;
    left -= pad_px;
    right += pad_px;
    top -= pad_px;
    bottom += pad_px;
    region box = {(right - left) * (bottom - top), 0};
    for (int i = 0; i < scene->spot_count; i++) {
        const at_ideal_spot *spot = &scene->spots[i];
        box.spots +=
            spot->x_px > left && spot->x_px < right && spot->y_px > top && spot->y_px < bottom;
    }
    return box;
}

/* ln C(n, k): the ways in which k of n LEDs can be the ones seen. */
static double log_choose(int n, int k)
{
    double ways = 1.0;
    for (int i = 1; i <= n - k; i++) ways = ways * (k + i) / i;
    return at_log(ways);
}

static double variance_px2(const at_match *match)
{
    return at_max(at_variance_px2(match), LEAST_VARIANCE_PX2);
}

/* The odds that a spot exactly on an LED's image is that LED, not one of `strays` in the area. */
static double odds_per_led(double noise_px2, double area_px2, double strays)
{
    return at_log(area_px2 / (2.0 * AT_PI * noise_px2 * strays));
}

double at_odds_over_chance(const at_scene *scene, const at_match *match)
{
    const at_geometry *geometry = scene->geometry;
    const int leds = geometry->rig.led_count, used = at_count_bits(match->used);
    const region box = surroundings(scene, match);
    const double noise_px2 = variance_px2(match), spread = 2.0 * AT_PI * noise_px2;
    const double fit = used * odds_per_led(noise_px2, box.area_px2, box.spots) -
                       0.5 * match->squares_px2 / noise_px2;
    /* Of all attitudes searched, the share that fits this well. */
    const double searched_rad3 = 4.0 * AT_PI * AT_PI * (1.0 - geometry->cos_tilt_searched);
    const double attitude =
        0.5 * at_log(spread * spread * spread / match->determinant) - at_log(searched_rad3);
    const double visibility = -log_choose(leds, used) - at_log(leds + 1.0);
    /* Little, but it puts the match with a spot near one more LED ahead of its look-alikes. */
    const double outliers = at_count_bits(match->gated & ~match->used);
    return fit + attitude + visibility + outliers - UNKNOWN_NOISE_ODDS;
}

static bool has_spot(const at_match *match, uint64_t leds, int spot)
{
    for (uint64_t rest = leds; rest; rest &= rest - 1) {
        if (match->spot_of_led[at_lowest_bit(rest)] == spot) return true;
    }
    return false;
}

uint64_t at_unexplained(const at_match *match, const at_match *rival)
{
    uint64_t leds = 0;
    for (uint64_t rest = match->gated; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        if (!has_spot(rival, rival->gated, match->spot_of_led[led])) leds |= at_bit(led);
    }
    return leds;
}

double at_odds_over_rival(const at_scene *scene, const at_match *match, const at_match *rival)
{
    const at_rig *rig = &scene->geometry->rig;
    const uint64_t ours_alone = at_unexplained(match, rival);
    const int ours = at_count_bits(match->used | ours_alone);
    int theirs = at_count_bits(rival->used);
    /* The rival's outliers count for it, unless they are ours too. */
    for (uint64_t rest = rival->gated & ~rival->used; rest; rest &= rest - 1) {
        theirs +=
            !has_spot(match, match->gated & ~match->used, rival->spot_of_led[at_lowest_bit(rest)]);
    }
    const region box = surroundings(scene, match);
    const double noise_px2 = variance_px2(match);

    /* Where no stray light is in sight, the first stray spot is itself unlikely. */
    const double strays = scene->spot_count > ours ? at_max(box.spots - ours, 0.0) + 1.0 : 0.05;
    double odds = (ours - theirs) * odds_per_led(noise_px2, box.area_px2, strays);
    odds += log_choose(rig->led_count, theirs) - log_choose(rig->led_count, ours);
    /* A spot that only we explain is worth less the further it is from its LED: as noise, or as a
     * dim or misplaced LED with a spread of its own, whichever costs less. */
    for (uint64_t rest = ours_alone; rest; rest &= rest - 1) {
        const double misfit = 0.5 * (double)match->residual_px2[at_lowest_bit(rest)] / noise_px2;
        odds -= at_min(misfit, at_log(1.0 + misfit) + ODD_LED_ODDS);
    }
    /* A somewhat worse fit may be the rig file's fault, so only a far worse one counts. */
    const double gate_px2 = rig->max_residual_px * rig->max_residual_px;
    const double excused_px2 = at_max(4.0 * noise_px2, gate_px2 / 64.0);
    const double excess = at_max(1.0, at_variance_px2(rival) / excused_px2);
    return odds + 0.5 * at_degrees_of_freedom(rival->used) * at_log(excess);
}
