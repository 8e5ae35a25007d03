/* The one loop that passes over a whole frame: it looks for columns of a band that are not flat. */
#ifndef AT_SPOTS_SCAN_H
#define AT_SPOTS_SCAN_H

#include <stddef.h>
#include <stdint.h>

/* The narrowest spot, of sigma 0.6 px, still has a third of its height one row from its peak. */
#define AT_ROW_STEP 2
#define AT_BAND_ROWS 8

typedef enum { AT_SCAN_PORTABLE, AT_SCAN_SSE2, AT_SCAN_AVX2, AT_SCAN_NEON } at_scanner;

typedef struct {
    const uint8_t *pixels; /* the first of the first row */
    ptrdiff_t step_bytes;  /* from one scanned row to the next */
    int32_t rows;          /* at most AT_BAND_ROWS */
    int32_t width_px, bytes_per_pixel;
    int32_t trigger_counts; /* within the range of a pixel */
    const uint8_t *ahead;   /* the next band, if it is whole and its rows adjoin; or null */
} at_band;

/* The fastest that this processor and its operating system support. */
at_scanner at_best_scanner(void);

/* Lists, from left to right, the columns whose highest and lowest pixels differ by more than the
 * trigger. Returns how many. */
int32_t at_scan_band(at_scanner scanner, const at_band *band, uint16_t *columns);

static inline int32_t at_read(const uint8_t *pixel, int32_t bytes_per_pixel)
{
    return bytes_per_pixel == 1 ? *pixel : *(const uint16_t *)(const void *)pixel;
}

#endif
