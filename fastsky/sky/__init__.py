"""The sun, solar days, and the clear sky that measurements are held against."""
