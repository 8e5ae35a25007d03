/* From a pixel on a spot to its verdict and measures, whatever kind of spot it is. */
#include "spots/detector.h"

/* A ring's dim side must still stand clear of the noise. */
#define RING_CONTRAST 2.0f

at_outcome at_look(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                   at_outline *outline, at_blob *blob)
{
    at_outcome verdict = at_outline_spot(detector, frame, x, y, outline);

    /* A rim fails as a spot, slowly. Once one ring has been seen, the others are tried first. */
    const bool ring_first = detector->ring_radius_px > 0;
    if (verdict == AT_SPOT_OVERSIZED || (verdict == AT_SPOT_HOT && !ring_first)) return verdict;
    if (verdict == AT_SPOT_GOOD && !ring_first) {
        verdict = at_measure_spot(detector, frame, outline, blob);
        if (verdict == AT_SPOT_GOOD) return verdict;
    }
    if ((float)(outline->peak_counts - outline->dark_counts) >
        RING_CONTRAST * detector->levels.least_counts) {
        const at_outcome as_ring = at_measure_ring(detector, frame, outline, blob);
        if (as_ring != AT_SPOT_FAINT) return as_ring;
    }
    return verdict == AT_SPOT_GOOD ? at_measure_spot(detector, frame, outline, blob) : verdict;
}
