/* Chooses among a search's candidates, or says why it cannot. */
#ifndef AT_ATTITUDE_VERDICT_H
#define AT_ATTITUDE_VERDICT_H

#include "search.h"

/* Which LEDs rule out every other attitude. */
typedef struct {
    uint64_t leds;      /* all of the match's */
    uint64_t essential; /* those that tell it from a rival */
    int spare;          /* how many of the others may go dark */
} at_proof;

static inline bool at_proof_holds(const at_proof *proof, uint64_t leds)
{
    return !(proof->essential & ~leds) && at_count_bits(proof->leds & ~leds) <= proof->spare;
}

/* Returns AT_OK, AT_UNMATCHED, AT_AMBIGUOUS or AT_TILTED. `previous` is the attitude of the frame
 * just before, or null. With AT_OK or AT_AMBIGUOUS it sets *match to the best candidate, and
 * *proof. */
at_status at_choose(const at_search *search, const at_scene *scene, const at_quat *previous,
                    at_match *match, at_proof *proof);

#endif
