/* The search of a whole frame: scan it band by band, and examine each peak once. */
#include "spots/detector.h"
#include "spots/windows.h"

/* Odd rows of a page-aligned frame 2048 bytes wide end their pages, where the processor stops
 * prefetching; after even rows it would run on into the skipped ones. */
#define FIRST_ROW 1

/* The pixels that may be examined closely: this many for each spot asked for, and half a frame. */
#define WORK_PER_SPOT 2048
#define WORK_PER_PEAK 64

/* A textured or partly lit background can use all that up; then only higher peaks are examined. */
#define MAX_ATTEMPTS 3
#define RAISE 3

/* A peak of this many times the least contrast is light, even if it has no spot's outline. */
#define PLAIN_LIGHT 6.0f

static bool was_visited(at_detector *detector, const at_frame *frame, int32_t x, int32_t y)
{
    detector->work += detector->visited_count / 4;
    for (int32_t i = detector->visited_count - 1; i >= 0; i--) {
        const at_visit *const visit = &detector->visited[i];
        if (at_box_holds(&visit->core, x, y) && at_pixel(frame, x, y) <= visit->ceiling_counts)
            return true;
    }
    return false;
}

static void forget_above(at_detector *detector, int32_t y)
{
    int32_t kept = 0;
    for (int32_t i = 0; i < detector->visited_count; i++)
        if (detector->visited[i].core.bottom_px >= y)
            detector->visited[kept++] = detector->visited[i];
    detector->visited_count = kept;
}

static bool is_hidden(at_detector *detector, int32_t x, int32_t y)
{
    const int mask = at_mask_at(detector, x, y);
    if (mask >= 0) detector->lit_masks |= at_bit(mask);
    return mask >= 0;
}

/* Two peaks of one long spot can have separate cores, and still settle on one centre. */
static bool is_repeat(const at_detector *detector, const at_spot *spot)
{
    const double near_px = 0.5 + (double)spot->sigma_px;
    const int32_t oldest = at_imax(detector->blob_count - 2 * detector->visited_count, 0);
    for (int32_t i = detector->blob_count - 1; i >= oldest; i--) {
        const at_blob *const other = &detector->blobs[i];
        if (other->verdict == AT_SPOT_GOOD && at_abs(other->spot.x_px - spot->x_px) < near_px &&
            at_abs(other->spot.y_px - spot->y_px) < near_px)
            return true;
    }
    return false;
}

/* Examines what lies uphill of a pixel. Returns false if there is no room left to record it, or if
 * it shows the frame to be a mosaic. */
static bool examine(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                    at_detection *found)
{
    if (is_hidden(detector, x, y) || was_visited(detector, frame, x, y)) return true;
    detector->work += WORK_PER_PEAK;
    at_climb(frame, &x, &y);
    if (is_hidden(detector, x, y) || was_visited(detector, frame, x, y)) return true;

    if (detector->ballot.open) {
        at_vote_on_mosaic(detector, frame, x, y);
        if (detector->mosaic) return false;
    }
    if (detector->visited_count == AT_MAX_VISITED) return false;

    at_outline outline;
    at_blob *const blob = &detector->blobs[detector->blob_count];
    const at_outcome verdict = detector->mosaic
                                   ? at_look_through_mosaic(detector, frame, x, y, &outline, blob)
                                   : at_look(detector, frame, x, y, &outline, blob);
    if (verdict == AT_SPOT_FAINT) {
        found->indistinct += outline.height_counts > PLAIN_LIGHT * detector->levels.least_counts;
        return true;
    }
    if (was_visited(detector, frame, outline.peak_x, outline.peak_y)) return true;
    if (detector->blob_count == AT_MAX_BLOBS) return false;
    detector->visited[detector->visited_count++] =
        (at_visit){outline.core, outline.peak_counts + (int32_t)(0.5f * outline.height_counts)};
    if (verdict == AT_SPOT_HOT) {
        found->hot_pixels++;
        return true;
    }

    if (verdict == AT_SPOT_GOOD && is_repeat(detector, &blob->spot)) return true;
    blob->verdict = verdict;
    blob->traits[AT_HEIGHT] = outline.height_counts;
    detector->blob_count++;
    return true;
}

static bool examine_waiting(at_detector *detector, const at_frame *frame, at_detection *found)
{
    for (int32_t i = 0; i < detector->waiting_count; i++)
        if (!examine(detector, frame, detector->waiting[i][0], detector->waiting[i][1], found) ||
            detector->work > detector->max_work)
            return false;
    detector->waiting_count = 0;
    return true;
}

/* Queues the pixels of a triggered column that are peaks among the scanned rows. */
static bool queue_peaks(at_detector *detector, const at_frame *frame, const at_band *band,
                        int32_t x, int32_t top, at_detection *found)
{
    const int32_t depth = band->bytes_per_pixel, row_step = detector->row_step;
    const int32_t left = x > 0 ? -depth : 0, right = x + 1 < band->width_px ? depth : 0;
    int32_t counts[AT_BAND_ROWS], lowest = INT32_MAX;
    uint64_t peaks = 0;
    for (int32_t row = 0; row < band->rows; row++) {
        const uint8_t *const pixel = band->pixels + row * band->step_bytes + x * depth;
        const int32_t beside = at_imax(at_read(pixel + left, depth), at_read(pixel + right, depth));
        counts[row] = at_read(pixel, depth);
        lowest = at_imin(lowest, counts[row]);
        peaks |= (uint64_t)(counts[row] >= beside) << row;
    }
    for (int32_t row = 0; row < band->rows; row++)
        peaks &= ~((uint64_t)(counts[row] - lowest <= band->trigger_counts) << row);
    for (; peaks; peaks &= peaks - 1) {
        const int32_t row = at_lowest_bit(peaks), y = top + row * row_step;
        if (y >= row_step && at_pixel(frame, x, y - row_step) > counts[row]) continue;
        if (y + row_step < frame->height_px && at_pixel(frame, x, y + row_step) > counts[row])
            continue;
        if (detector->waiting_count == AT_MAX_WAITING && !examine_waiting(detector, frame, found))
            return false;
        at_prefetch_square(frame, x, y, 7);
        detector->waiting[detector->waiting_count][0] = (uint16_t)x;
        detector->waiting[detector->waiting_count++][1] = (uint16_t)y;
    }
    return true;
}

/* Fills the detector's blobs. Returns false if the frame holds too much. */
static bool gather(at_detector *detector, const at_frame *frame, int32_t capacity,
                   at_detection *found)
{
    found->hot_pixels = found->indistinct = 0;
    detector->ring_radius_px = 0;
    detector->blob_count = detector->visited_count = detector->waiting_count = 0;
    detector->lit_masks = 0;
    detector->work = 0;
    detector->max_work = (int64_t)frame->width_px * frame->height_px / 2 +
                         (int64_t)WORK_PER_SPOT * at_clamp(capacity, AT_MAX_SPOTS, AT_MAX_BLOBS);
    const int32_t row_step = detector->row_step, band_px = AT_BAND_ROWS * row_step;
    const int32_t first_row = detector->first_row;
    const int32_t rows = (frame->height_px - first_row + row_step - 1) / row_step;
    if (rows == 0) return true;
    at_band band = {NULL,
                    (ptrdiff_t)row_step * frame->stride_bytes,
                    at_imin(rows, AT_BAND_ROWS),
                    frame->width_px,
                    frame->bytes_per_pixel,
                    at_imin(detector->trigger_counts, frame->bytes_per_pixel == 1 ? 255 : 65535),
                    NULL};
    /* The last band overlaps the one before, so as to be whole. */
    const int32_t last_top = first_row + (rows - band.rows) * row_step;
    for (int32_t top = first_row;; top = at_imin(top + band_px, last_top)) {
        band.pixels = at_address(frame, 0, top);
        band.ahead =
            row_step == 1 && top + band_px <= last_top ? at_address(frame, 0, top + band_px) : NULL;
        const int32_t count = at_scan_band(detector->scanner, &band, detector->columns);
        /* The last band's peaks waited for this scan, during which their skipped rows arrived. */
        if (!examine_waiting(detector, frame, found)) return false;
        forget_above(detector, top - band_px);
        for (int32_t i = 0; i < count; i++)
            if (!queue_peaks(detector, frame, &band, detector->columns[i], top, found))
                return false;
        if (top == last_top) return examine_waiting(detector, frame, found);
    }
}

/* Gathers, and does so again if the frame turns out to be a mosaic. */
static bool gather_as_voted(at_detector *detector, const at_frame *frame, int32_t capacity,
                            at_detection *found)
{
    if (detector->mosaic) return gather(detector, frame, capacity, found);
    detector->ballot = (at_ballot){true, {0, 0, -1, -1}, 0, 0, 0, {0.0f, 0.0f, 0.0f}};
    const bool whole = gather(detector, frame, capacity, found);
    if (detector->ballot.open) at_close_ballot(detector);
    return detector->mosaic ? gather(detector, frame, capacity, found) : whole;
}

/* Before the frame is called dark, the skipped rows are read: a red LED may light no others. */
static bool gather_any(at_detector *detector, const at_frame *frame, int32_t capacity,
                       at_detection *found)
{
    if (!gather_as_voted(detector, frame, capacity, found)) return false;
    if (detector->blob_count || detector->mosaic || detector->row_step != AT_ROW_STEP) return true;
    const at_detection before = *found;
    const uint64_t lit_masks = detector->lit_masks;
    detector->first_row ^= 1;
    const bool whole = gather_as_voted(detector, frame, capacity, found);
    found->hot_pixels += before.hot_pixels;
    found->indistinct += before.indistinct;
    detector->lit_masks |= lit_masks;
    return whole;
}

at_status at_detect_by_rows(at_detector *detector, const at_frame *frame, int32_t row_step,
                            at_spot *spots, int32_t capacity, at_detection *found)
{
    const bool every_row = detector->config.sharp && row_step == AT_ROW_STEP;
    detector->first_row = every_row ? 0 : FIRST_ROW;
    detector->row_step = every_row ? 1 : row_step;
    detector->mosaic = false;
    found->spots = found->hot_pixels = found->merged = found->cut = 0;
    found->masked = found->oversized = found->indistinct = found->mosaic = 0;
    found->background_counts = found->noise_counts = 0.0f;
    if (!at_frame_is_valid(frame)) return AT_BAD_FRAME;

    detector->faint_counts = 0.0f;
    const bool usable = at_survey(detector, frame);
    found->background_counts = detector->levels.background_counts;
    found->noise_counts = detector->levels.noise_counts;
    if (!usable) return AT_GLARE;
    int attempt = 1;
    for (; !gather_any(detector, frame, capacity, found); attempt++) {
        if (attempt == MAX_ATTEMPTS) return AT_CROWDED;
        detector->trigger_counts *= RAISE;
        detector->levels.least_counts *= RAISE;
    }

    detector->faint_counts = at_faint_counts(detector);
    for (int32_t i = 0; i < detector->blob_count; i++)
        if (detector->blobs[i].traits[AT_HEIGHT] < detector->faint_counts)
            detector->blobs[i].verdict = AT_SPOT_FAINT;
    at_judge_shapes(detector);

    int32_t count = 0;
    for (int32_t i = 0; i < detector->blob_count; i++) {
        const at_blob *const blob = &detector->blobs[i];
        found->merged += blob->verdict == AT_SPOT_MERGED;
        found->cut += blob->verdict == AT_SPOT_CUT;
        found->oversized += blob->verdict == AT_SPOT_OVERSIZED;
        if (blob->verdict != AT_SPOT_GOOD) continue;
        if (count >= capacity) return AT_CROWDED;
        spots[count++] = blob->spot;
    }
    found->masked = at_count_bits(detector->lit_masks);
    found->spots = count;
    found->mosaic = detector->mosaic;
    if (count) {
        found->indistinct = 0; /* beside spots, these are bumps on their halos */
        return AT_OK;
    }
    if (attempt > 1) return AT_CROWDED;
    return detector->blob_count + found->hot_pixels + found->masked + found->indistinct
               ? AT_REJECTED
               : AT_DARK;
}

at_status at_detect(at_detector *detector, const at_frame *frame, at_spot *spots, int32_t capacity,
                    at_detection *found)
{
    return at_detect_by_rows(detector, frame, AT_ROW_STEP, spots, capacity, found);
}
