/* The tracker through its public header, on frames drawn here, for the sanitizers and for ARM. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "airtruth.h"

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

enum { WIDTH = 640, HEIGHT = 480, STRIDE = 656 };

static double uniform(uint64_t *seed, double low, double high)
{
    *seed = *seed * UINT64_C(6364136223846793005) + 1;
    return low + (high - low) * (double)(*seed >> 11) / 9007199254740992.0;
}

/* A jittered spiral: no two LEDs close, and no symmetry. */
static at_rig spiral_rig(int leds, uint64_t *seed)
{
    at_rig rig = {.width_px = WIDTH,
                  .height_px = HEIGHT,
                  .focal_px = {1100, 1105},
                  .center_px = {322, 238},
                  .radial = {-0.1, 0.02, 0},
                  .pivot_in_camera_m = {0.01, -0.01, 1.2},
                  .min_cos_tilt = 0.85,
                  .max_residual_px = 2.0,
                  .min_cos_step = 1.0,
                  .led_count = leds};
    for (int i = 0; i < leds; i++) {
        const double radius_m = 0.19 * sqrt((i + 1.0) / leds),
                     angle = 2.4 * i + uniform(seed, -0.03, 0.03);
        rig.leds_from_pivot_m[i][0] = radius_m * cos(angle);
        rig.leds_from_pivot_m[i][1] = radius_m * sin(angle);
        rig.leds_from_pivot_m[i][2] = uniform(seed, 0.05, 0.06);
    }
    return rig;
}

/* For a yaw about z, then a roll about x. */
static void project(const at_rig *rig, double yaw, double roll, double *xy_px)
{
    for (int i = 0; i < rig->led_count; i++) {
        const double *p = rig->leds_from_pivot_m[i], *pivot = rig->pivot_in_camera_m;
        const double nx = p[0] * cos(yaw) - p[1] * sin(yaw),
                     across = p[0] * sin(yaw) + p[1] * cos(yaw);
        const double ny = across * cos(roll) - p[2] * sin(roll),
                     nz = across * sin(roll) + p[2] * cos(roll);
        const double x = (pivot[0] + nx) / (pivot[2] - nz), y = (pivot[1] - ny) / (pivot[2] - nz);
        const double r2 = x * x + y * y, gain = 1 + rig->radial[0] * r2 + rig->radial[1] * r2 * r2;
        xy_px[2 * i] = rig->focal_px[0] * gain * x + rig->center_px[0];
        xy_px[2 * i + 1] = rig->focal_px[1] * gain * y + rig->center_px[1];
    }
}

static double error_rad(const at_fix *fix, double yaw, double roll)
{
    const double cy = cos(yaw / 2), sy = sin(yaw / 2), cr = cos(roll / 2), sr = sin(roll / 2);
    const double *q = fix->quaternion,
                 dot = q[0] * cr * cy + q[1] * sr * cy - q[2] * sr * sy + q[3] * cr * sy;
    return 2 * sqrt(fabs(1 - dot * dot));
}

static void draw(uint8_t *pixels, const double *xy_px, int count)
{
    memset(pixels, 3, STRIDE * (HEIGHT - 1) + WIDTH);
    for (int i = 0; i < count; i++) {
        const double cx = xy_px[2 * i], cy = xy_px[2 * i + 1];
        for (int y = (int)cy - 5; y <= (int)cy + 6; y++) {
            for (int x = (int)cx - 5; x <= (int)cx + 6; x++) {
                const double counts =
                    200 * exp(-((x - cx) * (x - cx) + (y - cy) * (y - cy)) / 2.88);
                pixels[y * STRIDE + x] = (uint8_t)(pixels[y * STRIDE + x] + counts + 0.5);
            }
        }
    }
}

static void tracks_frames(at_tracker *tracker, at_detector *detector, uint64_t *seed)
{
    const at_rig rig = spiral_rig(16, seed);
    CHECK(at_tracker_init(tracker, &rig, detector) == AT_OK);
    uint8_t *pixels = malloc(STRIDE * (HEIGHT - 1) + WIDTH);
    at_frame frame = {pixels, WIDTH, HEIGHT, STRIDE, 1};
    at_fix fix;
    for (int i = 0; i < 30; i++) {
        const double yaw = 3.0 + 0.01 * i + (i >= 20), roll = 0.2 - 0.005 * i;
        double xy_px[2 * AT_MAX_LEDS];
        project(&rig, yaw, roll, xy_px);
        draw(pixels, xy_px, rig.led_count);
        CHECK(at_track_frame(tracker, &frame, &fix) == AT_OK);
        CHECK(fix.leds == 16 && fix.searched == (i % 20 == 0) && error_rad(&fix, yaw, roll) < 3e-4);
    }
    draw(pixels, NULL, 0);
    CHECK(at_track_frame(tracker, &frame, &fix) == AT_DARK && fix.quaternion[0] == 0.0);
    frame.width_px--;
    CHECK(at_track_frame(tracker, &frame, &fix) == AT_BAD_FRAME);
    free(pixels);
}

static void identifies_spots(at_tracker *tracker, int leds, uint64_t *seed)
{
    const at_rig rig = spiral_rig(leds, seed);
    CHECK(at_tracker_init(tracker, &rig, NULL) == AT_OK);
    double xy_px[2 * AT_MAX_SPOTS];
    at_fix fix;
    for (int ghosts = 0; ghosts < 10; ghosts++) {
        const double yaw = uniform(seed, -3.2, 3.2), roll = uniform(seed, -0.5, 0.5);
        for (int i = 0; i < 2 * AT_MAX_SPOTS; i++) xy_px[i] = uniform(seed, 0, HEIGHT);
        project(&rig, yaw, roll, xy_px);
        CHECK(at_track_spots(tracker, xy_px, leds + ghosts, &fix) == AT_OK);
        CHECK(error_rad(&fix, yaw, roll) < 1e-6);

        int32_t count;
        const int8_t *led_of_spot;
        const at_spot *spots = at_tracker_spots(tracker, &count, &led_of_spot);
        for (int i = 0; i < count; i++)
            CHECK(led_of_spot[i] < 0 || spots[i].x_px == xy_px[2 * led_of_spot[i]]);
    }
    const double odd[] = {NAN, INFINITY, -1e300, 9e5, 0.0, 0.0, 0.0, 0.0};
    for (int i = 0; i < 2 * AT_MAX_SPOTS; i++) xy_px[i] = i < 8 ? odd[i] : uniform(seed, 0, HEIGHT);
    CHECK(at_track_spots(tracker, xy_px, 40, &fix) > AT_OK);
    if (leds == AT_MAX_LEDS) CHECK(at_track_spots(tracker, xy_px, AT_MAX_SPOTS, &fix) > AT_OK);
}

/* With a field, a shutter and fixed LEDs, through a knock and through times that go wrong. */
static void cancels_drift(at_tracker *tracker, uint64_t *seed)
{
    static at_rig rig;
    rig = spiral_rig(16, seed);
    rig.readout_s = 0.015;
    rig.field_columns = rig.field_rows = AT_MAX_FIELD_KNOTS;
    rig.fixed_count = AT_MAX_FIXED_LEDS;
    for (int i = 0; i < AT_MAX_FIXED_LEDS; i++) {
        rig.fixed_px[i][0] = i % 2 ? 20.0 : WIDTH - 20.0;
        rig.fixed_px[i][1] = 20.0 + 28.0 * i;
    }
    CHECK(at_tracker_init(tracker, &rig, NULL) == AT_OK);
    const double odd_s[] = {NAN, -5.0, 1e200, 0.0, 0.0, 1e9};
    at_fix fix;
    for (int frame = 0; frame < 66; frame++) {
        double xy_px[2 * (16 + AT_MAX_FIXED_LEDS)];
        project(&rig, 1.0, 0.2, xy_px);
        memcpy(xy_px + 2 * 16, rig.fixed_px, sizeof rig.fixed_px);
        for (int i = 0; i < 2 * (16 + AT_MAX_FIXED_LEDS); i++)
            xy_px[i] += uniform(seed, -0.002, 0.002) + (frame >= 30);
        const double time_s = frame < 60 ? frame / 55.0 : odd_s[frame - 60];
        CHECK(at_track_spots_at(tracker, xy_px, 16 + AT_MAX_FIXED_LEDS, time_s, &fix) ==
              (frame == 30 ? AT_SETTLING : AT_OK));
        /* Uncorrected, the error would be 0.03 rad. */
        CHECK(frame == 30 || error_rad(&fix, 1.0, 0.2) < 1e-3);
    }
    at_drift drift;
    at_tracker_drift(tracker, &drift);
    CHECK(drift.significant && fabs(drift.slide_px[0] - 1.0) < 0.02 && drift.fixed_used == 0xFFFF);
}

int main(void)
{
    uint64_t seed = 1;
    at_detector *detector = malloc(at_detector_bytes());
    at_tracker *tracker = malloc(at_tracker_bytes());
    const at_detector_config config = {0};
    CHECK(at_detector_init(detector, &config) == AT_OK);

    tracks_frames(tracker, detector, &seed);
    cancels_drift(tracker, &seed);
    for (int leds = AT_MIN_LEDS; leds <= AT_MAX_LEDS; leds *= 2)
        identifies_spots(tracker, leds, &seed);

    at_rig rig = spiral_rig(8, &seed);
    rig.radial[1] = NAN;
    CHECK(at_tracker_init(tracker, &rig, NULL) == AT_BAD_CONFIG);
    free(tracker);
    free(detector);
    return 0;
}
