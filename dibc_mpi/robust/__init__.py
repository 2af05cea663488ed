"""Every addition to the paper, as functions of statistics. `thresholds` has the constants."""
