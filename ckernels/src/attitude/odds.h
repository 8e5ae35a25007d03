/* Weighs a match against chance, and against another match. Odds are natural logarithms. */
#ifndef AT_ATTITUDE_ODDS_H
#define AT_ATTITUDE_ODDS_H

#include "fit.h"

/* A match must be a million times likelier than chance, and 20,000 times likelier than any rival.
 */
#define AT_ODDS_OVER_CHANCE 14.0
#define AT_ODDS_OVER_RIVAL 10.0

/* The odds that these spots are the LEDs, against all of them being stray light. */
double at_odds_over_chance(const at_scene *scene, const at_match *match);

/* The LEDs of `match` whose spots `rival` has no LED for. */
uint64_t at_unexplained(const at_match *match, const at_match *rival);

/* The odds of `match` against `rival`, with the benefit of every doubt given to the rival. */
double at_odds_over_rival(const at_scene *scene, const at_match *match, const at_match *rival);

#endif
