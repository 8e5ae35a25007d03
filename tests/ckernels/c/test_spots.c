/* The detector's promises that Python cannot check: windows, every vector path, and that nothing
 * outside a row is read. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "spots/detector.h"
#include "spots/windows.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(at, size) ((void)(at), (void)(size))
#endif

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            printf("%s:%d: %s\n", __FILE__, __LINE__, #condition);                                 \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

#define CAPACITY 256

typedef struct {
    int count;
    double xy_px[16][2], sigma_px, peak_counts, noise_counts;
    double ring_px, mosaic; /* a ring's radius; the share of the light that odd rows lose */
} scene;

static double uniform(void)
{
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (double)(state >> 11) / 9007199254740992.0;
}

static int below(int limit) { return (int)(uniform() * limit); }

/* Rows are padded with bytes that AddressSanitizer will not let anything read. */
static at_frame render(const scene *view, int width, int height, int depth)
{
    const int stride = (width * depth + 23) / 8 * 8;
    uint8_t *const pixels = malloc((size_t)(stride * height));
    CHECK(pixels);
    for (int y = 0; y < height; y++) {
        uint8_t *const row = pixels + y * stride;
        for (int x = 0; x < width; x++) {
            double counts = 10 + 2 * view->noise_counts * (uniform() + uniform() + uniform() - 1.5);
            for (int i = 0; i < view->count; i++) {
                const double dx = x - view->xy_px[i][0], dy = y - view->xy_px[i][1];
                const double out_px = sqrt(dx * dx + dy * dy) - view->ring_px;
                const double power = out_px * out_px / (2 * view->sigma_px * view->sigma_px);
                if (power < 16)
                    counts += view->peak_counts * exp(-power) * (1 - view->mosaic * (y % 2));
            }
            counts = fmin(fmax(counts, 0), 255);
            if (depth == 1)
                row[x] = (uint8_t)(counts + 0.5);
            else
                ((uint16_t *)(void *)row)[x] = (uint16_t)(counts * 257);
        }
        ASAN_POISON_MEMORY_REGION(row + width * depth, (size_t)(stride - width * depth));
    }
    return (at_frame){pixels, width, height, stride, depth};
}

static void release(const at_frame *frame) { free((void *)(uintptr_t)frame->pixels); }

static void windows_agree_with_the_search(at_detector *detector, double sigma_px,
                                          double peak_counts, int depth)
{
    const at_detector_config config = {0};
    scene view = {4, {{0}}, sigma_px, peak_counts, 0.5, 0, 0};
    for (int i = 0; i < view.count; i++) {
        view.xy_px[i][0] = 50 + 100 * (i % 2) + uniform();
        view.xy_px[i][1] = 50 + 100 * (i / 2) + uniform();
    }
    const at_frame frame = render(&view, 201, 203, depth);
    at_spot searched[CAPACITY], windowed[AT_MAX_LEDS];
    at_detection found;
    CHECK(at_detector_init(detector, &config) == AT_OK);
    CHECK(at_detect(detector, &frame, searched, CAPACITY, &found) == AT_OK && found.spots == 4);

    for (int trial = 0; trial < 20; trial++) {
        /* The last two windows hold only noise. */
        double predicted[6][2] = {[4] = {95 + 10 * uniform(), 100}, [5] = {0, 202 * uniform()}};
        for (int i = 0; i < 4; i++) {
            const double angle = 2 * AT_PI * uniform(), miss = 4.9 * sqrt(uniform());
            predicted[i][0] = view.xy_px[i][0] + miss * cos(angle);
            predicted[i][1] = view.xy_px[i][1] + miss * sin(angle);
        }
        CHECK(at_measure_windows(detector, &frame, (const double(*)[2])predicted, 0x3d, windowed) ==
              0x0d);
        for (int i = 0; i < 4; i += i ? 1 : 2) {
            int same = 0;
            for (int j = 0; j < 4; j++)
                same += !memcmp(&windowed[i], &searched[j], sizeof(at_spot));
            CHECK(same == 1);
            CHECK(hypot(windowed[i].x_px - view.xy_px[i][0], windowed[i].y_px - view.xy_px[i][1]) <
                  0.08);
        }
    }
    release(&frame);
}

/* Any size, with spots that overlap each other, the edges and a mask. Returns the spots found. */
static int paths_agree_on_a_random_frame(at_detector *detector)
{
    const int width = 1 + below(below(4) ? 150 : 8), height = 1 + below(below(4) ? 120 : 8);
    scene view = {below(10),
                  {{0}},
                  0.3 * pow(60, uniform()),
                  10 * pow(300, uniform()),
                  below(4) ? uniform() : 40 * uniform(),
                  below(4) ? 0 : 28 * uniform(),
                  below(4) ? 0 : uniform()};
    for (int i = 0; i < view.count; i++) {
        view.xy_px[i][0] = (width - 1) * uniform();
        view.xy_px[i][1] = (height - 1) * uniform();
    }
    const at_frame frame = render(&view, width, height, 1 + below(2));
    const at_detector_config config = {.centroid = below(2),
                                       .threshold_counts = below(4) ? 0 : below(60),
                                       .sharp = !below(4),
                                       .mask_count = below(2),
                                       .masks = {{-5, below(20), below(40), 30}}};
    CHECK(at_detector_init(detector, &config) == AT_OK);
    const at_scanner best = detector->scanner;
    const at_scanner others[2] = {best, best == AT_SCAN_AVX2 ? AT_SCAN_SSE2 : best};

    at_spot expected[CAPACITY], spots[CAPACITY];
    at_detection expected_found, found;
    at_measure_windows(detector, &frame, (const double(*)[2])view.xy_px, 0xffff, spots);
    detector->scanner = AT_SCAN_PORTABLE;
    const at_status status = at_detect(detector, &frame, expected, CAPACITY, &expected_found);
    for (int i = 0; i < 2; i++) {
        detector->scanner = others[i];
        CHECK(at_detect(detector, &frame, spots, CAPACITY, &found) == status);
        CHECK(!memcmp(&found, &expected_found, sizeof found));
        CHECK(!memcmp(spots, expected, (size_t)found.spots * sizeof(at_spot)));
    }
    for (int i = 0; i < found.spots; i++)
        CHECK(spots[i].x_px > 0 && spots[i].x_px < width && spots[i].y_px > 0 &&
              spots[i].y_px < height && isfinite(spots[i].sigma_px));
    release(&frame);
    return found.spots;
}

static void bad_frames_are_refused(at_detector *detector)
{
    const uint16_t pixels[40] = {0};
    const at_frame frames[] = {{NULL, 4, 4, 4, 1},    {pixels, 0, 4, 4, 1},
                               {pixels, 4, 4, 3, 1},  {pixels, 4, 4, 9, 2},
                               {pixels, 4, 4, 16, 4}, {(const char *)pixels + 1, 4, 4, 8, 2}};
    at_spot spot;
    at_detection found;
    for (size_t i = 0; i < sizeof frames / sizeof *frames; i++)
        CHECK(at_detect(detector, &frames[i], &spot, 1, &found) == AT_BAD_FRAME && !found.spots);
}

int main(int argc, char **argv)
{
    at_detector *const detector = malloc(at_detector_bytes());
    CHECK(detector);
    const double kinds[][2] = {{0.7, 200}, {1.2, 200}, {1.2, 40}, {1.2, 2000}, {5, 100}, {6, 5000}};
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        for (int depth = 1; depth <= 2; depth++)
            windows_agree_with_the_search(detector, kinds[i][0], kinds[i][1], depth);

    const int frames = argc > 1 ? atoi(argv[1]) : 400;
    int spots = 0;
    for (int i = 0; i < frames; i++) spots += paths_agree_on_a_random_frame(detector);
    CHECK(spots > frames / 4);
    bad_frames_are_refused(detector);
    free(detector);
    return 0;
}
