/* Measures the spots near predicted places, without reading the rest of the frame. */
#include "spots/windows.h"

#include "spots/detector.h"

#define PREFETCH_PX 6 /* the patch and background of a spot of sigma 1.2 px */
#define PREFETCH_AHEAD 2
#define MAX_TRIES 3

static bool measure_from(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                         const double predicted_px[2], at_blob *blob)
{
    at_outline outline;
    at_climb(frame, &x, &y);
    const at_outcome verdict = detector->mosaic
                                   ? at_look_through_mosaic(detector, frame, x, y, &outline, blob)
                                   : at_look(detector, frame, x, y, &outline, blob);
    if (verdict != AT_SPOT_GOOD || outline.height_counts < detector->faint_counts) return false;
    blob->traits[AT_HEIGHT] = outline.height_counts;
    const double dx = blob->spot.x_px - predicted_px[0], dy = blob->spot.y_px - predicted_px[1];
    return dx * dx + dy * dy <= AT_WINDOW_REACH_PX * AT_WINDOW_REACH_PX;
}

/* Finds the brightest pixel within reach that is not beside one already tried. */
static bool next_try(const at_frame *frame, int32_t x, int32_t y, int32_t tried[][2], int count)
{
    const int32_t reach = (int32_t)AT_WINDOW_REACH_PX;
    const int32_t right = at_imin(x + reach, frame->width_px - 1);
    const int32_t bottom = at_imin(y + reach, frame->height_px - 1);
    int32_t best = -1;
    for (int32_t row = at_imax(y - reach, 0); row <= bottom; row++)
        for (int32_t column = at_imax(x - reach, 0); column <= right; column++) {
            const int32_t counts = at_pixel(frame, column, row);
            bool fresh = counts > best;
            for (int i = 0; fresh && i < count; i++) {
                const int32_t dx = column - tried[i][0], dy = row - tried[i][1];
                fresh = dx * dx + dy * dy > 5;
            }
            if (!fresh) continue;
            best = counts;
            tried[count][0] = column;
            tried[count][1] = row;
        }
    return best >= 0;
}

static bool measure_window(at_detector *detector, const at_frame *frame,
                           const double predicted_px[2], const int32_t pixel[2], at_blob *blob)
{
    /* A good prediction lies on the spot's slope, or a ring's radius from its rim. */
    const int32_t rim_px = detector->ring_radius_px;
    for (int side = 0; rim_px && side < 4; side++) {
        const int32_t offset = side & 1 ? -rim_px : rim_px;
        const int32_t x = at_clamp(pixel[0] + (side & 2 ? 0 : offset), 0, frame->width_px - 1);
        const int32_t y = at_clamp(pixel[1] + (side & 2 ? offset : 0), 0, frame->height_px - 1);
        if (measure_from(detector, frame, x, y, predicted_px, blob)) return true;
    }
    if (measure_from(detector, frame, pixel[0], pixel[1], predicted_px, blob)) return true;
    int32_t tried[MAX_TRIES][2];
    for (int i = 0; i < MAX_TRIES && next_try(frame, pixel[0], pixel[1], tried, i); i++)
        if (measure_from(detector, frame, tried[i][0], tried[i][1], predicted_px, blob))
            return true;
    return false;
}

uint64_t at_measure_windows(at_detector *detector, const at_frame *frame,
                            const double (*predicted_px)[2], uint64_t wanted, at_spot *spots)
{
    int32_t pixels[AT_MAX_LEDS][2], count = 0;
    int leds[AT_MAX_LEDS];
    for (; wanted; wanted &= wanted - 1, count++) {
        const int led = leds[count] = at_lowest_bit(wanted);
        pixels[count][0] = at_clamp((int32_t)(predicted_px[led][0] + 0.5), 0, frame->width_px - 1);
        pixels[count][1] = at_clamp((int32_t)(predicted_px[led][1] + 0.5), 0, frame->height_px - 1);
    }

    detector->work = 0;
    detector->lit_masks = 0;
    detector->blob_count = count;
    /* The processor queues only a few windows' worth of reads; asking for more would stall it. */
    for (int32_t i = 0, fetched = 0; i < count; i++) {
        for (; fetched < count && fetched <= i + PREFETCH_AHEAD; fetched++)
            at_prefetch_square(frame, pixels[fetched][0], pixels[fetched][1], PREFETCH_PX);
        at_blob *const blob = &detector->blobs[i];
        const bool seen = measure_window(detector, frame, predicted_px[leds[i]], pixels[i], blob);
        blob->verdict = seen ? AT_SPOT_GOOD : AT_SPOT_FAINT;
    }
    at_judge_shapes(detector);

    uint64_t found = 0;
    for (int32_t i = 0; i < count; i++) {
        if (detector->blobs[i].verdict != AT_SPOT_GOOD) continue;
        spots[leds[i]] = detector->blobs[i].spot;
        found |= at_bit(leds[i]);
    }
    return found;
}
