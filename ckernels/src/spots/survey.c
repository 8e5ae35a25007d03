/* A frame's typical background and noise, from short runs of pixels spread over it. */
#include "spots/detector.h"

#define RUNS 48
#define RUN_PX 24
#define RUN_SHUFFLE 19 /* coprime with RUNS, so that no two runs share a column */
#define MAX_QUANTUM_COUNTS 257
/* Eight samples of noise span this many standard deviations about once in 5000 columns. */
#define TRIGGER_SIGMAS 6.5f

typedef struct {
    float level, variance, slope;
    int32_t zeros;
    int32_t least_step; /* the smallest difference that is not zero, less one */
} run_summary;

/* Compares each pixel with the next scanned one below, as the scan does: row noise then counts as
 * noise, while column patterns and a colour mosaic do not. */
static inline run_summary summarise(const uint8_t *upper, const uint8_t *lower, int32_t length,
                                    int32_t bytes_per_pixel)
{
    int32_t level = 0, drift = 0, zeros = 0;
    uint32_t least = UINT16_MAX;
    uint64_t squares = 0;
    for (int32_t i = 0; i < length; i++) {
        const int32_t a = at_read(upper + i * bytes_per_pixel, bytes_per_pixel);
        const int32_t step = at_read(lower + i * bytes_per_pixel, bytes_per_pixel) - a;
        const uint32_t size = (uint32_t)(step < 0 ? -step : step);
        level += a;
        drift += step;
        zeros += a == 0;
        squares += size * size;
        least = size - 1 < least ? size - 1 : least;
    }
    const float share = 1.0f / (float)length;
    return (run_summary){(float)level * share, 0.5f * (float)(int64_t)squares * share,
                         at_fabs((float)drift) * share, zeros, (int32_t)least};
}

static void place_run(const at_frame *frame, int32_t run, int32_t length, int32_t *x, int32_t *y)
{
    *x = (frame->width_px - length) * (run * RUN_SHUFFLE % RUNS) / (RUNS - 1);
    *y = at_imax(frame->height_px - 1 - AT_ROW_STEP, 0) * run / (RUNS - 1);
    *y -= *y % AT_ROW_STEP;
}

bool at_survey(at_detector *detector, const at_frame *frame)
{
    const int32_t length = at_imin(RUN_PX, frame->width_px);
    const ptrdiff_t below =
        frame->height_px > AT_ROW_STEP ? (ptrdiff_t)AT_ROW_STEP * frame->stride_bytes : 0;
    int32_t x, y;
    for (int32_t run = 0; run < RUNS; run++) {
        place_run(frame, run, length, &x, &y);
        for (int32_t end = 0; end < 2; end++) {
            AT_PREFETCH(at_address(frame, x + end * (length - 1), y));
            AT_PREFETCH(at_address(frame, x + end * (length - 1), y) + below);
        }
    }

    float levels[RUNS], variances[RUNS], slopes[RUNS];
    int32_t count = 0, glaring = 0, varying = 0, zeros = 0, quantum = MAX_QUANTUM_COUNTS;
    for (int32_t run = 0; run < RUNS; run++) {
        place_run(frame, run, length, &x, &y);
        if (at_mask_at(detector, x + length / 2, y) >= 0) continue;
        const uint8_t *const upper = at_address(frame, x, y);
        const run_summary summary = frame->bytes_per_pixel == 1
                                        ? summarise(upper, upper + below, length, 1)
                                        : summarise(upper, upper + below, length, 2);
        levels[count] = summary.level;
        variances[count] = summary.variance;
        slopes[count++] = summary.slope;
        glaring += at_is_saturated(detector, frame, at_pixel(frame, x + length / 2, y));
        quantum = at_imin(quantum, summary.least_step + 1);
        if (summary.variance > 0.0f) {
            varying++;
            zeros += summary.zeros;
        }
    }

    float noise = 0.0f, slope = 0.0f;
    detector->levels.background_counts = 0.0f;
    if (count > 0) {
        detector->levels.background_counts = at_ranked(levels, count, count / 2);
        /* Among thousands of spots most runs cross one, and only the quietest show the noise. */
        const float quiet = at_ranked(variances, count, count - varying + varying / 8);
        noise = at_fsqrt(at_fmin(at_ranked(variances, count, count * 5 / 8), 4.0f * quiet));
        slope = at_fmin(at_ranked(slopes, count, count * 3 / 4), 1.5f * noise);
    }
    if (noise > 0.0f) {
        /* Clipping at zero hides spread but not the bright tail. For a normal distribution the
         * spread that is left goes about as the unclipped share to the power 3/4. */
        const float root =
            at_fsqrt(at_fmax(1.0f - (float)zeros / (float)(varying * length), 0.02f));
        noise /= root * at_fsqrt(root);
    }
    /* Bits at the top of 16 move in steps, which a few runs through spots cannot prove. */
    if (frame->bytes_per_pixel == 1 || varying * 4 < count || count == 0) quantum = 1;
    detector->levels.noise_counts = at_fmax(noise, 0.5f * (float)quantum);
    detector->levels.least_counts = AT_MIN_CONTRAST * detector->levels.noise_counts;

    /* A plain slope, which passes for noise of 0.7 times its step, must not trigger either. */
    const float trigger =
        at_fmax(TRIGGER_SIGMAS * detector->levels.noise_counts, AT_BAND_ROWS * slope);
    detector->trigger_counts = (int32_t)trigger;
    return glaring * 3 <= count;
}
