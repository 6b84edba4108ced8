"""The two studies of Bennink et al. (2017), written on the public API alone."""
