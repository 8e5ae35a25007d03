"""`at_spot` as NumPy sees it. Hosts that only talk to a device have no compiled kernel to ask."""

import numpy as np

SPOT_DTYPE = np.dtype(
    [
        ("x_px", np.float64),
        ("y_px", np.float64),
        ("flux_counts", np.float32),
        ("peak_counts", np.float32),
        ("sigma_px", np.float32),
        ("saturated", np.int32),
    ]
)
