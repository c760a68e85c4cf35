"""García et al. (2014): irradiance rebuilt from sunshine, and a pyranometer's calibration."""
