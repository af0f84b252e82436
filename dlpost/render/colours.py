"""The colours of pictures."""

INITIAL, UNSAFE, WITNESS, RUN, FAILURE = "#1b9e77", "#d95f02", "#3b6fb6", "#777777", "#b2182b"
# Of the sets of each mode. None is near that of what is unsafe.
MODES = ("#3b6fb6", "#44aa99", "#aa4499", "#ccbb44", "#66ccee", "#117733", "#332288", "#882255")
LEADING, FLOW, OUTSIDE = "#333333", "#cccccc", "#e4e4e4"
