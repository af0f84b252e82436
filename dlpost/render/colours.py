"""The colours of pictures."""

INITIAL, UNSAFE, WITNESS, RUN, FAILURE = "#1b9e77", "#d95f02", "#3b6fb6", "#777777", "#b2182b"
LEADING, FLOW, OUTSIDE = "#333333", "#cccccc", "#e4e4e4"
