"""Each detector on one station. Named apart from the public functions of `fastsky.detect`."""
