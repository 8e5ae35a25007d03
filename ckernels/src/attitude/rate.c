#include "rate.h"

/* Frames further apart than this say nothing of the rate. */
#define LONGEST_STEP_S 0.3
/* Of a platform waved by hand: what two attitudes alone must allow for. */
#define USUAL_ACCELERATION_RAD_S2 1.0
/* The rate's error over its difference from the prediction: 0.2 for smooth motion, 0.4 for noise,
 * and up to 1 for an impulse. */
#define ERROR_PER_SURPRISE 0.4
/* Without time stamps, the share by which the frame rate may differ from the one assumed. */
#define UNTIMED_ERROR 0.5

static const at_vec ZERO = {0.0, 0.0, 0.0};

static at_vec expected_rad_s(const at_rates *rates)
{
    return at_add_scaled(rates->rate_rad_s, rates->age_s, rates->acceleration_rad_s2);
}

at_vec at_rates_advance(at_rates *rates, double step_s, bool timed)
{
    rates->age_s += step_s;
    rates->timed = timed;
    if (rates->age_s > LONGEST_STEP_S) *rates = (at_rates){0};
    return expected_rad_s(rates);
}

at_sighting at_sighting_of(const at_scene *scene, const at_match *match, double noise_px2)
{
    double sum_s = 0.0, sum_s2 = 0.0;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const double delay_s = scene->spots[match->spot_of_led[at_lowest_bit(rest)]].delay_s;
        sum_s += delay_s;
        sum_s2 += delay_s * delay_s;
    }
    const double share = 1.0 / at_count_bits(match->used), mean_s = share * sum_s;
    const at_sym *m = &match->inverse;
    return (at_sighting){at_quat_nudge(match->q, at_scale(scene->geometry->rate_rad_s, mean_s)),
                         mean_s, share * sum_s2 - mean_s * mean_s,
                         at_scale((at_vec){m->xx, m->yy, m->zz}, noise_px2)};
}

static double span_s(const at_rates *rates, const at_sighting *now)
{
    return rates->age_s + now->delay_s - rates->latest.delay_s;
}

static at_vec mean_rad_s(const at_rates *rates, const at_sighting *now)
{
    return at_scale(at_quat_turn_rad(rates->latest.q, now->q), 1.0 / span_s(rates, now));
}

static at_vec acceleration_rad_s2(const at_rates *rates, at_vec mean, double span)
{
    if (rates->count < 2) return ZERO;
    return at_scale(at_add_scaled(mean, -1.0, rates->mean_rad_s), 2.0 / (span + rates->span_s));
}

at_rate_prior at_rates_prior(const at_rates *rates, const at_sighting *now)
{
    const double wide = AT_UNKNOWN_RATE_RAD2_S2, span = span_s(rates, now);
    const at_rate_prior unknown = {ZERO, {wide, wide, wide}};
    if (!rates->count || !(span > 1e-6)) return unknown;

    const at_vec mean = mean_rad_s(rates, now);
    const at_vec rate = at_add_scaled(mean, 0.5 * span, acceleration_rad_s2(rates, mean, span));
    const at_vec surprise =
        at_scale(at_add_scaled(rate, -1.0, expected_rad_s(rates)), ERROR_PER_SURPRISE);
    double common = rates->count < 2 ? at_squared(0.5 * span * USUAL_ACCELERATION_RAD_S2) : 1e-14;
    if (!rates->timed) common += at_squared(UNTIMED_ERROR) * at_dot(rate, rate);
    /* The three attitudes have weights of 1.5, 2 and 0.5. */
    const at_vec noise = at_scale(now->variance_rad2, 6.5 / (span * span));
    if (at_dot(surprise, surprise) > wide) return unknown;
    return (at_rate_prior){rate,
                           {common + at_max(noise.x, at_squared(surprise.x)),
                            common + at_max(noise.y, at_squared(surprise.y)),
                            common + at_max(noise.z, at_squared(surprise.z))}};
}

at_vec at_rates_add(at_rates *rates, const at_sighting *now, at_vec rate_rad_s)
{
    const double span = span_s(rates, now);
    at_rates next = {.count = 1, .latest = *now, .rate_rad_s = rate_rad_s};
    if (rates->count && span > 1e-6) {
        next.mean_rad_s = mean_rad_s(rates, now);
        next.span_s = span;
        /* After a jump, the mean rate has nothing to do with the present one. */
        const at_vec apart = at_add_scaled(next.mean_rad_s, -1.0, rate_rad_s);
        const double usual_rad_s = 10.0 * USUAL_ACCELERATION_RAD_S2 * span;
        if (at_dot(apart, apart) < at_squared(usual_rad_s)) {
            next.count = 2;
            next.acceleration_rad_s2 = acceleration_rad_s2(rates, next.mean_rad_s, span);
        }
    }
    *rates = next;
    return at_scale(next.acceleration_rad_s2, 0.5 * (at_squared(now->delay_s) - now->spread_s2));
}
