#include "verdict.h"

#include "odds.h"

static bool is_convincing(const at_search *search, const at_candidate *candidate)
{
    return candidate->odds > AT_ODDS_OVER_CHANCE &&
           at_count_bits(candidate->match.used) >= search->least_leds;
}

static bool is_allowed(const at_geometry *geometry, const at_match *match, const at_quat *near)
{
    return at_quat_cos_tilt(match->q) >= geometry->cos_tilt_allowed &&
           (!near || at_quat_cos_between(match->q, *near) >= geometry->rig.min_cos_step);
}

/* The best allowed candidate must beat the other allowed ones, and lose to none of the rest. */
static at_status choose(const at_search *search, const at_scene *scene, const at_quat *near,
                        const at_candidate **chosen)
{
    const at_candidate *const end = search->candidates + search->count, *best = NULL;
    at_status otherwise = AT_UNMATCHED;
    for (const at_candidate *c = search->candidates; c < end; c++) {
        if (!is_convincing(search, c)) continue;
        otherwise = AT_TILTED;
        if (is_allowed(scene->geometry, &c->match, near) && (!best || c->odds > best->odds))
            best = c;
    }
    if (!best) return otherwise;

    at_status status = AT_OK;
    for (const at_candidate *c = search->candidates; c < end; c++) {
        if (c == best) continue;
        if (is_allowed(scene->geometry, &c->match, near)) {
            if (at_odds_over_rival(scene, &best->match, &c->match) < AT_ODDS_OVER_RIVAL)
                status = AT_AMBIGUOUS;
        } else if (c->odds > best->odds + AT_ODDS_OVER_RIVAL) {
            return AT_TILTED;
        }
    }
    *chosen = best;
    return status;
}

at_status at_choose(const at_search *search, const at_scene *scene, const at_quat *previous,
                    at_match *match, at_proof *proof)
{
    const at_candidate *best = NULL;
    at_status status = choose(search, scene, NULL, &best);
    const bool step_is_promised = previous && scene->geometry->rig.min_cos_step < 1.0;
    if (status == AT_AMBIGUOUS && step_is_promised && !search->overflowed &&
        choose(search, scene, previous, &best) == AT_OK) {
        status = AT_OK;
    }
    if (status != AT_OK && status != AT_AMBIGUOUS) return status;

    *match = best->match;
    /* A rival too poor to be listed must stay two LEDs behind. */
    const int spare = at_count_bits(match->used) - (search->listed_leds - 1) - 2;
    *proof = (at_proof){match->used, 0, spare > 0 ? spare : 0};
    for (const at_candidate *c = search->candidates; c < search->candidates + search->count; c++) {
        if (at_count_bits(c->match.gated) >= search->listed_leds)
            proof->essential |= at_unexplained(match, &c->match);
    }
    return status;
}
