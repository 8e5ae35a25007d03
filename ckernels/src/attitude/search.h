/* Lists every attitude that explains the spots well, with no previous attitude to start from. */
#ifndef AT_ATTITUDE_SEARCH_H
#define AT_ATTITUDE_SEARCH_H

#include "fit.h"

/* Room for every turn of a ring of AT_MAX_LEDS, and some more. */
#define AT_MAX_CANDIDATES 80

typedef struct {
    at_match match;
    double odds; /* over chance */
} at_candidate;

/* Where a spot would be in N if it were this LED. */
typedef struct {
    at_vec point_n_m;
    double slack_m; /* along the ray */
    int led;
} at_placing;

typedef struct {
    at_candidate candidates[AT_MAX_CANDIDATES];
    int count;
    bool overflowed; /* the weakest candidates were dropped */
    int least_leds;  /* that an answer must use */
    int listed_leds; /* every match with this many LEDs or more is among the candidates */
    int32_t work;
    at_ray rays[AT_MAX_SPOTS];
    at_placing placings[2][2 * AT_MAX_LEDS];
} at_search;

/* Sorts the scene's spots by y. Returns false if the work allowed ran out before the list was
 * whole. */
bool at_search_run(at_search *search, at_scene *scene);

#endif
