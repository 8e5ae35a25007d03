/* Judges each spot against the others of its frame. One long or lopsided spot could be two LEDs or
 * one, smeared by motion or by the lens; but motion and the lens act on its peers too. */
#include "spots/detector.h"

/* Reflections, halos and compression artefacts reach about 5 % of the spots that cause them. */
#define STRAY_SHARE 0.07f
#define MAX_STRAY_SIGMAS 40.0f

/* A patch of light much dimmer and also much wider than the spots is a lit surface. */
#define DIFFUSE_SHARE 0.25f
#define DIFFUSE_LENGTHS 2.0f

#define MIN_PEERS 3
/* Two equal spots two sigma apart have an elongation of 0.41. */
#define ROUND_ELONGATION 0.25f
#define EVEN_SKEW 0.08f
#define LONE_ELONGATION 0.32f
#define LONE_SKEW 0.15f
#define NOISE_SIGMAS 5.0f

float at_ranked(float *values, int32_t count, int32_t rank)
{
    /* Counting has no branch to mispredict, which beats partitioning for so few values. */
    float best = values[0];
    int32_t best_below = -1;
    for (int32_t i = 0; i < count; i++) {
        int32_t below = 0;
        for (int32_t j = 0; j < count; j++) below += values[j] < values[i];
        if (below <= rank && below > best_below) {
            best = values[i];
            best_below = below;
        }
    }
    return best;
}

float at_faint_counts(const at_detector *detector)
{
    if (detector->config.threshold_counts) return 0.0f;
    /* The least of the few brightest, so that a glint or two cannot hide the LEDs. */
    float brightest[AT_MIN_LEDS];
    for (int i = 0; i < AT_MIN_LEDS; i++) brightest[i] = 0.0f;
    for (int32_t i = 0; i < detector->blob_count; i++) {
        if (detector->blobs[i].verdict != AT_SPOT_GOOD) continue;
        float height = detector->blobs[i].traits[AT_HEIGHT];
        for (int j = 0; j < AT_MIN_LEDS; j++) {
            const float lower = at_fmin(height, brightest[j]);
            brightest[j] = at_fmax(height, brightest[j]);
            height = lower;
        }
    }
    return at_fmin(STRAY_SHARE * brightest[AT_MIN_LEDS - 1],
                   MAX_STRAY_SIGMAS * detector->levels.noise_counts);
}

static bool is_plain(const at_blob *blob)
{
    const float noise = NOISE_SIGMAS * blob->shape_noise;
    return blob->traits[AT_ELONGATION] <= ROUND_ELONGATION + noise &&
           blob->traits[AT_SKEW] <= EVEN_SKEW + noise;
}

/* The median of each trait over an even sample of the good blobs. */
static void find_typical(const at_detector *detector, int32_t good, float typical[AT_TRAITS])
{
    const int32_t every = (good + AT_MAX_PEERS - 1) / AT_MAX_PEERS;
    for (int trait = 0; trait < AT_TRAITS; trait++) {
        float values[AT_MAX_PEERS];
        int32_t count = 0;
        for (int32_t i = 0, skip = 0; i < detector->blob_count; i++) {
            if (detector->blobs[i].verdict != AT_SPOT_GOOD || skip-- > 0) continue;
            values[count++] = detector->blobs[i].traits[trait];
            skip = every - 1;
        }
        typical[trait] = count ? at_ranked(values, count, (count - 1) / 2) : 0.0f;
    }
}

static bool is_like(const at_blob *blob, const float typical[AT_TRAITS])
{
    const float *const traits = blob->traits;
    const float noise = NOISE_SIGMAS * blob->shape_noise;
    /* Shot noise distorts a dim spot more than its peers. */
    const float dimness = at_fsqrt(at_fmax(typical[AT_HEIGHT] / traits[AT_HEIGHT], 1.0f));
    /* A second spot adds length. Without that, an odd shape is more likely the lens's doing. */
    const float leeway = traits[AT_LENGTH] < 1.1f * typical[AT_LENGTH] ? 1.5f : 1.0f;
    return traits[AT_ELONGATION] <=
               leeway * (ROUND_ELONGATION + 2.0f * typical[AT_ELONGATION]) + noise &&
           traits[AT_SKEW] <= EVEN_SKEW + 5.0f * dimness * typical[AT_SKEW] + noise;
}

static bool is_fair_alone(const at_blob *blob)
{
    const float noise = NOISE_SIGMAS * blob->shape_noise;
    return blob->traits[AT_ELONGATION] <= LONE_ELONGATION + noise &&
           blob->traits[AT_SKEW] <= LONE_SKEW + noise;
}

void at_judge_shapes(at_detector *detector)
{
    int32_t good = 0, odd = 0;
    float lowest = UINT16_MAX, highest = 0.0f;
    for (int32_t i = 0; i < detector->blob_count; i++) {
        if (detector->blobs[i].verdict != AT_SPOT_GOOD) continue;
        good++;
        odd += !is_plain(&detector->blobs[i]);
        lowest = at_fmin(lowest, detector->blobs[i].traits[AT_HEIGHT]);
        highest = at_fmax(highest, detector->blobs[i].traits[AT_HEIGHT]);
    }
    if (odd == 0 && lowest >= DIFFUSE_SHARE * highest) return;

    float typical[AT_TRAITS];
    find_typical(detector, good, typical);
    for (int32_t i = 0; i < detector->blob_count; i++) {
        at_blob *const blob = &detector->blobs[i];
        if (blob->verdict != AT_SPOT_GOOD) continue;
        if (blob->traits[AT_HEIGHT] < DIFFUSE_SHARE * typical[AT_HEIGHT] &&
            blob->traits[AT_LENGTH] > DIFFUSE_LENGTHS * typical[AT_LENGTH])
            blob->verdict = AT_SPOT_OVERSIZED;
        else if (!(good >= MIN_PEERS ? is_like(blob, typical) : is_fair_alone(blob)))
            blob->verdict = AT_SPOT_MERGED;
    }
}
