"""Running a structure over rows: forwards, over the whole interval, or as a stream."""
