/* The plane under a spot, from eight blocks of 2 by 2 pixels around it. Neighbouring spots may
 * cover some blocks, so every estimate is one that a few bright blocks cannot move. */
#include "spots/detector.h"

/* A spot stands this many times higher than the blocks stray from the plane. Bumps on a halo or on
 * the edge of a lit surface do not. */
#define MIN_PROMINENCE 5.0f

/* The value nearest zero if all three agree in sign, else zero. */
static int32_t agreed(int32_t a, int32_t b, int32_t c)
{
    return at_clamp(0, at_imin(at_imin(a, b), c), at_imax(at_imax(a, b), c));
}

static int32_t second_lowest(const int32_t v[4])
{
    return at_imin(at_imax(at_imin(v[0], v[1]), at_imin(v[2], v[3])),
                   at_imin(at_imax(v[0], v[1]), at_imax(v[2], v[3])));
}

bool at_fit_background(const at_detector *detector, const at_frame *frame, at_outline *outline)
{
    const int32_t x = at_round(outline->x_px), y = at_round(outline->y_px);
    const int32_t reach = at_imax(at_round(outline->radius_px), 3);
    const int32_t last_x = frame->width_px - 2, last_y = frame->height_px - 2;
    if (last_x < 1 || last_y < 1) return false;
    const int32_t xs[3] = {at_imax(x - reach - 1, 0), at_imin(x, last_x),
                           at_imin(x + reach, last_x)};
    const int32_t ys[3] = {at_imax(y - reach - 1, 0), at_imin(y, last_y),
                           at_imin(y + reach, last_y)};

    int32_t block[9]; /* sums, row by row; block 8 - i lies opposite block i */
    int32_t twists = 0, worst_twist = 0;
    AT_UNROLL
    for (int i = 0; i < 9; i++) {
        if (i == 4) continue;
        const int32_t left = xs[i % 3], top = ys[i / 3];
        const int32_t falling = at_pixel(frame, left, top) + at_pixel(frame, left + 1, top + 1);
        const int32_t rising = at_pixel(frame, left + 1, top) + at_pixel(frame, left, top + 1);
        block[i] = falling + rising;
        twists += AT_ABS(falling - rising);
        worst_twist = at_imax(worst_twist, AT_ABS(falling - rising));
    }
    const int32_t rise_x = agreed(block[2] - block[0], block[5] - block[3], block[8] - block[6]);
    const int32_t rise_y = agreed(block[6] - block[0], block[7] - block[1], block[8] - block[2]);
    const int32_t rises[4] = {rise_x + rise_y, rise_y, rise_y - rise_x, rise_x};

    int32_t levels[4], strays[4];
    for (int i = 0; i < 4; i++) {
        levels[i] = block[i] + block[8 - i];
        strays[i] = AT_ABS(block[8 - i] - block[i] - rises[i]);
    }
    outline->background_counts = (float)second_lowest(levels) / 8;
    outline->slope_x = (float)rise_x / (float)(4 * (xs[2] - xs[0]));
    outline->slope_y = (float)rise_y / (float)(4 * (ys[2] - ys[0]));
    outline->height_counts = (float)outline->peak_counts - outline->background_counts;

    /* Noise of sigma 1 gives twists of 9.2 without the worst, which may be a neighbour's flank.
     * Eight blocks tell it only roughly, so they count in full only before any search, and
     * otherwise where the frame is much noisier than is typical.
     */
    const float local = (float)(twists - worst_twist) * (1.0f / 9.2f);
    outline->noise_counts =
        detector->levels.noise_counts > 0.0f
            ? at_fmax(detector->levels.noise_counts,
                      at_fmin(0.7f * local, 3.0f * detector->levels.noise_counts))
            : at_fmax(1.2f * local, 0.7f);
    return outline->height_counts > AT_MIN_CONTRAST * outline->noise_counts &&
           outline->height_counts > 5.0f * local &&
           outline->height_counts > MIN_PROMINENCE * (float)second_lowest(strays) / 8;
}
