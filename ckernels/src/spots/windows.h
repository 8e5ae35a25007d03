/* What the tracker needs from the detector, beyond the public header. */
#ifndef AT_SPOTS_WINDOWS_H
#define AT_SPOTS_WINDOWS_H

#include <stdbool.h>

#include "airtruth.h"

/* A window finds a spot whose centre is within this distance of the prediction. */
#define AT_WINDOW_REACH_PX 5.0

bool at_frame_is_valid(const at_frame *frame);

/* A scan of every fourth row still crosses a spot of this width at a tenth of its height. */
#define AT_GLANCE_ROW_STEP 4
#define AT_GLANCE_SIGMA_PX 0.93

/* As at_detect(), scanning only every `row_step`th row. It may miss narrow or dim spots. */
at_status at_detect_by_rows(at_detector *detector, const at_frame *frame, int32_t row_step,
                            at_spot *spots, int32_t capacity, at_detection *found);

/* Looks for one spot near predicted_px[i] for each bit i of `wanted`, reading nothing else of a
 * valid frame. Predictions lie inside the frame. Writes spots[i] and sets bit i of the result for
 * each spot found. Spots are judged and measured as at_detect() would, and the detector may rely on
 * what its latest at_detect() learnt of the noise. */
uint64_t at_measure_windows(at_detector *detector, const at_frame *frame,
                            const double (*predicted_px)[2], uint64_t wanted, at_spot *spots);

#endif
