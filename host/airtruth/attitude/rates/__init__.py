"""Body rates with sigmas: `causal` for live data, `smoothed` for a recording."""
