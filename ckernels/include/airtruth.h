/* airtruth kernels: from camera pixels to an attitude quaternion, and from Lighthouse sweeps to a
 * pose.
 *
 * Nothing here allocates, keeps global state, does I/O or needs a C library. The caller owns every
 * buffer. An opaque object lives in at_*_bytes() bytes of caller memory, aligned as for a double,
 * and is set up by its at_*_init(). One object serves one thread at a time; objects are
 * independent.
 *
 * The centre of the top-left pixel is (0, 0). Quaternions are Hamilton, scalar first, v_N = R(q)
 * v_B.
 */
#ifndef AIRTRUTH_H
#define AIRTRUTH_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Changes whenever a declaration does. Later versions only append to structs and enums. */
#define AT_VERSION 2

/* Upper limits, for static allocation: on at_*_bytes(), and on the stack that any one call uses. */
#define AT_DETECTOR_MAX_BYTES 393216
#define AT_TRACKER_MAX_BYTES 131072
#define AT_LH_FILTER_MAX_BYTES 16384
#define AT_STACK_MAX_BYTES 32768

#define AT_MIN_LEDS 4
#define AT_MAX_LEDS 64
#define AT_MAX_FIXED_LEDS 16
#define AT_MAX_FIELD_KNOTS 32 /* along each side of the image */
#define AT_MAX_MASKS 32
#define AT_MAX_SIDE_PX 16384
/* The most spots among which the tracker looks for the LEDs. */
#define AT_MAX_SPOTS 256

/* Negative values are the caller's mistakes; positive ones say why a frame has no answer. */
typedef enum {
    AT_BAD_FRAME = -2, /* null pixels, or a size, depth, stride or alignment that cannot be right */
    AT_BAD_CONFIG = -1, /* a setting is out of range or not finite */
    AT_OK = 0,
    AT_DARK = 1,      /* no spot */
    AT_REJECTED = 10, /* light, but none of it is a usable spot */
    AT_GLARE = 2,     /* much of the frame is saturated */
    AT_CROWDED = 3,   /* too many spots to examine in bounded time */
    AT_SPARSE = 4,    /* fewer than AT_MIN_LEDS spots */
    AT_UNMATCHED = 5, /* no attitude explains the spots better than chance would */
    AT_AMBIGUOUS = 6, /* two attitudes explain the spots about equally well */
    AT_TILTED = 7,    /* the attitude that fits is beyond the rig's tilt limit */
    AT_DISPLACED = 8, /* the pivot is not where the rig says, and that is not corrected */
    AT_SETTLING = 9   /* the image has just jumped, as when the camera is knocked */
} at_status;

/* ---- Spots ------------------------------------------------------------------------------------
 */

typedef struct {
    const void *pixels; /* top-left pixel; only width_px pixels of each row are ever read */
    int32_t width_px;
    int32_t height_px;
    int32_t stride_bytes;    /* from one row to the next; at least a row's length */
    int32_t bytes_per_pixel; /* 1, or 2 for native-endian, 2-byte aligned pixels */
} at_frame;

typedef enum {
    AT_CENTROID_WINDOWED = 0, /* background subtracted, weighted to suit the spot's width */
    AT_CENTROID_SQUARED = 1   /* intensity squared over the pixels above the threshold */
} at_centroid;

/* Every path gives the same results, bit for bit. */
typedef enum { AT_VECTOR_BEST = 0, AT_VECTOR_NONE = 1 } at_vector;

/* A rectangle to ignore, both corners included. */
typedef struct {
    int32_t left_px, top_px, right_px, bottom_px;
} at_mask;

/* All zeros is the default: everything is found from the image. */
typedef struct {
    int32_t centroid;         /* at_centroid */
    int32_t vector;           /* at_vector */
    int32_t threshold_counts; /* a spot's pixels exceed this raw value; 0 finds it from the image */
    int32_t saturation_counts; /* the sensor's full scale; 0 finds it from the image */
    int32_t mask_count;
    at_mask masks[AT_MAX_MASKS];
    int32_t sharp; /* 1 takes spots one or two pixels wide for LEDs, and not for hot pixels */
} at_detector_config;

typedef struct {
    double x_px, y_px;
    float flux_counts; /* sum above the background */
    float peak_counts; /* brightest raw pixel */
    float sigma_px;    /* width, as of a Gaussian */
    int32_t saturated; /* 1 if a pixel is at full scale */
} at_spot;

/* What a search of a whole frame found, and what it threw away. */
typedef struct {
    int32_t spots;
    int32_t hot_pixels, merged, cut, masked, oversized;
    int32_t indistinct; /* peaks lost in the light round them; 0 if there is a spot */
    int32_t mosaic;     /* 1 if the spots show the frame to be a colour sensor's raw one */
    float background_counts, noise_counts; /* typical of the frame */
} at_detection;

typedef struct at_detector at_detector;

size_t at_detector_bytes(void);

/* Returns AT_OK or AT_BAD_CONFIG. The configuration is copied. */
at_status at_detector_init(at_detector *detector, const at_detector_config *config);

/* The instruction set in use: "neon", "avx2", "sse2" or "portable". */
const char *at_detector_vector_name(const at_detector *detector);

/* Searches a whole frame and writes up to `capacity` spots, in time bounded by the frame's size and
 * the capacity. The result depends on this frame alone. Returns AT_OK (at least one spot), AT_DARK,
 * AT_REJECTED, AT_GLARE, AT_CROWDED or AT_BAD_FRAME; unless it is AT_OK, found->spots is 0. */
at_status at_detect(at_detector *detector, const at_frame *frame, at_spot *spots, int32_t capacity,
                    at_detection *found);

/* ---- Attitude ---------------------------------------------------------------------------------
 */

typedef struct {
    int32_t width_px, height_px;
    double focal_px[2], center_px[2], radial[3];
    double pivot_in_camera_m[3];
    double min_cos_tilt;    /* cosine of the largest angle between the z axes of B and N */
    double max_residual_px; /* a spot further than this from its LED's image is not that LED */
    /* Cosine of the largest turn between two frames, which lets the previous attitude settle an
     * ambiguous frame; 1 promises nothing. */
    double min_cos_step;
    int32_t led_count;
    double leds_from_pivot_m[AT_MAX_LEDS][3]; /* in B */

    /* All that follows may be left zero. */
    double tangential[2]; /* OpenCV's p1 and p2 */
    double readout_s;     /* of a rolling shutter, from the top row to the bottom one */
    /* A uniform cubic B-spline, by row and column: ideal pixel = measured - field(measured). */
    int32_t field_columns, field_rows;
    double field_px[AT_MAX_FIELD_KNOTS][AT_MAX_FIELD_KNOTS][2];
    /* Sigmas of errors beyond white noise: of a spot's coordinate, of the attitude about N's axes,
     * and of the place in C at which one frame seems to show the pivot. */
    double unmodelled_px, unmodelled_rad[3], unmodelled_pivot_m[3];
    /* LEDs that stand with the bearing: the pixel at which calibration measured each, and its z in
     * N to a centimetre. */
    int32_t fixed_count;
    double fixed_px[AT_MAX_FIXED_LEDS][2], fixed_z_m[AT_MAX_FIXED_LEDS];
    int32_t leave_drift; /* 1 measures drift and puts it in the covariance, but corrects nothing */
} at_rig;

/* Unless status is AT_OK, only status, spots and searched mean anything; the rest is zero. */
typedef struct {
    double quaternion[4];      /* its sign follows the previous answer */
    double covariance_rad2[6]; /* about the axes of N: xx, yy, zz, xy, xz, yz */
    double rms_px;             /* root mean square distance from spot to projected LED */
    uint64_t led_mask;         /* bit i is set if LED i was used */
    int32_t status;            /* at_status */
    int32_t leds;              /* how many were used */
    int32_t spots;             /* how many were seen: in the windows, or in the whole frame */
    int32_t searched;          /* 1 if the windows did not suffice and every spot was examined */
    double white_rad2[3];      /* the part of xx, yy and zz that changes from frame to frame */
    double drift_px;           /* how far the image has moved since calibration */
    double correction_rad;     /* how much the correction of that has changed this attitude */
    int32_t fixed_leds;        /* how many were seen and trusted */
} at_fix;

/* How the camera has moved since calibration. */
typedef struct {
    double shift_m[3];  /* where the pivot seems to be, less the rig's, in C */
    double slide_px[2]; /* of the pivot's image */
    double turn_rad, zoom;
    double size_px, sigma_px;
    double effect_rad;                  /* on the latest attitude, had it not been corrected */
    double doubt_rad;                   /* what drift adds to the latest attitude's sigmas */
    int32_t measured;                   /* 0 until a frame has given evidence */
    int32_t significant;                /* 1 if neither noise nor the rig's errors explain it */
    int32_t displaced;                  /* 1 if it makes frames AT_DISPLACED */
    uint32_t fixed_used, fixed_knocked; /* bit i is fixed LED i; one that is neither is hidden */
} at_drift;

typedef struct at_tracker at_tracker;

size_t at_tracker_bytes(void);

/* Returns AT_OK or AT_BAD_CONFIG. The rig is copied. The detector must outlive the tracker; it may
 * be null if only at_track_spots() is called. */
at_status at_tracker_init(at_tracker *tracker, const at_rig *rig, at_detector *detector);

/* Forgets the previous attitudes, and the drift. */
void at_tracker_reset(at_tracker *tracker);

/* One frame to one attitude. Reads windows around the predicted LEDs, and searches the same frame
 * if they do not prove the attitude. Time is bounded whatever the frame holds. Returns fix->status,
 * which is AT_BAD_FRAME if the frame is not of the rig's size. */
at_status at_track_frame(at_tracker *tracker, const at_frame *frame, at_fix *fix);

/* The same from `count` unlabelled spots: x0, y0, x1, y1, ... Spots that are not finite are
 * ignored. */
at_status at_track_spots(at_tracker *tracker, const double *xy_px, int32_t count, at_fix *fix);

/* Both, with the time of the middle row's exposure on any steady clock. It gives the rate that a
 * rolling shutter needs. Without it, or if it is not finite, about 55 frames a second are assumed.
 */
at_status at_track_frame_at(at_tracker *tracker, const at_frame *frame, double time_s, at_fix *fix);
at_status at_track_spots_at(at_tracker *tracker, const double *xy_px, int32_t count, double time_s,
                            at_fix *fix);

void at_tracker_drift(const at_tracker *tracker, at_drift *drift);

/* The spots of the latest frame as measured, valid until the next call on this tracker. Sets
 * *count, and *led_of_spot to the LED index of each spot, or -1. */
const at_spot *at_tracker_spots(const at_tracker *tracker, int32_t *count,
                                const int8_t **led_of_spot);

/* ---- Lighthouse -------------------------------------------------------------------------------
 */

#define AT_LH_STATIONS 16
#define AT_LH_SENSORS 4
#define AT_LH_IMU 255 /* the station of an event that is an IMU reading */
#define AT_LH_ROWS_PER_S 100

/* One sweep's factory calibration, as the vehicle applies it. */
typedef struct {
    double phase, tilt, curve, gibmag, gibphase;
} at_lh_factory;

/* World point = origin_m + rotation * station point. The world's z is up. */
typedef struct {
    int32_t present;
    double origin_m[3], rotation[3][3];
    at_lh_factory factory[2];
} at_lh_station;

typedef struct {
    int32_t generation; /* 1 or 2 */
    double clock_rate;  /* seconds of the events' clock per true second */
    double misfit_rad;  /* how far the stations are known to disagree elsewhere in the room, or 0 */
    double timing_s;    /* the sigma of an offset that all the sweeps' times may share, or 0 */
    at_lh_station stations[AT_LH_STATIONS];
    /* In body axes, from the point that is tracked. All zeros is Bitcraze's deck. */
    double sensors_m[AT_LH_SENSORS][3];
} at_lh_config;

/* A sweep has the four sensors' raw angles, NaN where unseen, and the time at which the light
 * crossed the deck. An IMU reading has body rates (rad/s) and specific force (m/s^2). An event of
 * an absent station only lets time pass. */
typedef struct {
    double time_s;
    int32_t station, sweep;
    double values[6];
} at_lh_event;

typedef enum {
    AT_LH_OK = 0,
    AT_LH_SEARCHING = 1,   /* no pose at all */
    AT_LH_STARTING = 2,    /* a fresh pose that has not proved itself yet */
    AT_LH_COASTING = 3,    /* no sweep lately */
    AT_LH_ONE_STATION = 4, /* the range rests on the deck's apparent size */
    AT_LH_INCONSISTENT = 5 /* the sweeps contradict each other, or the pose */
} at_lh_status;

/* Vectors and sigmas are along the world's axes. While searching, all after `stations` is zero. */
typedef struct {
    double time_s;
    int32_t status;   /* at_lh_status */
    int32_t stations; /* how many were used lately */
    double position_m[3], quaternion[4], velocity_m_s[3];
    double sigma_m[3], sigma_rad[3];
    double misfit_rad; /* how far the stations disagree */
} at_lh_row;

typedef struct {
    int64_t used[AT_LH_STATIONS], rejected[AT_LH_STATIONS]; /* single angles */
    int64_t starts;
    int64_t used_by_sensor[AT_LH_SENSORS], seen_by_sensor[AT_LH_SENSORS];
} at_lh_counts;

typedef struct at_lh_filter at_lh_filter;
/* What the smoother needs to know of one row. */
typedef struct at_lh_step at_lh_step;

size_t at_lh_filter_bytes(void);
size_t at_lh_step_bytes(void);

/* Returns AT_OK or AT_BAD_CONFIG. The configuration is copied. */
at_status at_lh_filter_init(at_lh_filter *filter, const at_lh_config *config);

/* Takes events in order of time, and writes a row for every tick that they pass, and a step too
 * unless `steps` is null. A row holds the events up to half a tick after it. Stops when the events
 * or the `capacity` run out; sets *taken, and returns the number of rows. Events that are over
 * 50 ms late, or not finite, are ignored. */
int32_t at_lh_filter_run(at_lh_filter *filter, const at_lh_event *events, int32_t count,
                         int32_t *taken, at_lh_row *rows, at_lh_step *steps, int32_t capacity);

const at_lh_counts *at_lh_filter_counts(const at_lh_filter *filter);

/* Writes `count` rows, each in the light of all later ones of these consecutive steps. */
void at_lh_smooth(const at_lh_step *steps, int32_t count, at_lh_row *rows);

#ifdef __cplusplus
}
#endif

#endif
