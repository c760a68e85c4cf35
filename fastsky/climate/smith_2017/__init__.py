"""Smith et al. (2017): the hourly clear-sky index by cloud cover, fitted and drawn from."""
