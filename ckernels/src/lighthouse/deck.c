#include "deck.h"

#define MAX_SIZE_M 10.0
#define MIN_AREA_M2 1e-6

static const double bitcraze_m[AT_LH_SENSORS][3] = {
    {-0.015, 0.0075, 0.0}, {-0.015, -0.0075, 0.0}, {0.015, 0.0075, 0.0}, {0.015, -0.0075, 0.0}};

bool at_lh_deck_init(at_lh_deck *deck, const double sensors_m[AT_LH_SENSORS][3])
{
    double size_m = 0.0, area2 = 0.0;
    for (int i = 0; i < 3 * AT_LH_SENSORS; i++) size_m += at_abs(sensors_m[i / 3][i % 3]);
    if (!(size_m < MAX_SIZE_M)) return false;
    if (size_m == 0.0) sensors_m = bitcraze_m;

    *deck = (at_lh_deck){.reach_m = 0.0};
    at_vec *arms = deck->arms_m;
    for (int i = 0; i < AT_LH_SENSORS; i++) {
        arms[i] = (at_vec){sensors_m[i][0], sensors_m[i][1], sensors_m[i][2]};
        deck->centre_m = at_add_scaled(deck->centre_m, 1.0 / AT_LH_SENSORS, arms[i]);
    }
    for (int i = 0; i < AT_LH_SENSORS; i++) {
        arms[i] = at_add_scaled(arms[i], -1.0, deck->centre_m);
        deck->reach_m = at_max(deck->reach_m, at_max(at_abs(arms[i].x), at_abs(arms[i].y)));
    }
    /* Each sensor's weight is the signed area of the other three. */
    for (int i = 0; i < AT_LH_SENSORS; i++) {
        const at_vec corner = arms[(i + 1) % AT_LH_SENSORS];
        const at_vec area = at_cross(at_add_scaled(arms[(i + 2) % AT_LH_SENSORS], -1.0, corner),
                                     at_add_scaled(arms[(i + 3) % AT_LH_SENSORS], -1.0, corner));
        deck->twist[i] = i % 2 ? -area.z : area.z;
        area2 += area.z * area.z;
    }
    if (!(area2 > MIN_AREA_M2 * MIN_AREA_M2)) return false;
    for (int i = 0; i < AT_LH_SENSORS; i++) deck->twist[i] /= at_sqrt(area2);
    return true;
}
