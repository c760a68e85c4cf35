"""The three answers of a test or a detector, as kernels store them in int8."""

NO_VERDICT, NO, YES = -1, 0, 1
# Held by a row whose answer a later pass gives.
PENDING = 2
