"""The low-rank engine's constants. None of them can make a claim false.

Those of the schedule minimise the work, counted in passes over the matrix and the factor, on random, planar,
toroidal, signed, weighted and social graphs.
"""

# The factor.
USUAL_RANK = 20  # random graphs need this rank at eps = 0.01
RANK_EXPONENT = 0.45  # and it grows as 1 / eps to this power
WIDENING = 1.4  # the ratio of one rank to the last: a sweep's cost grows with it
NEW_COLUMNS = 0.15  # the norm of added columns in each row: small, so that the value hardly falls
FACTOR_ENTRIES = 1 << 26  # a larger factor is widened to at most twice its first rank, to save memory
SINGLE_EPS = 1e-4  # above this eps, float32 is accurate enough and halves the memory traffic
SINGLE_RANGE = 1e25  # the ratio of row scales that a witness in float32 can hold
DROPPED = 0.2  # the share of the factor that a witness may leave out, in roots of the target gap

# A sweep.
DENSE_SHARE = 0.15  # the share of nonzero entries from which dense products are the faster
DENSE_CLASSES = 0.8  # a dense coupling of m rows is swept in this many times sqrt(m) classes
FRICTION = 0.33  # in sweep s, a step overshoots by about 1 - 2 FRICTION / sqrt(s)
STEADY = 0.1  # only a row whose pull moves by less than this share overshoots,
SETTLING_SWEEPS = 12  # after so many sweeps
NEWTON_STEPS = 12  # a cap on the steps for a group's multiplier, which converge quadratically

# The schedule.
FIRST_EPS = 0.01  # a finer eps is reached from this one,
EPS_STEP = 0.12  # by steps of this ratio
MARGINS = 0.02  # the share of such a step that is left for the margins of its claims
SETTLED = 0.25  # a repair is due once the later sweeps moved the value by this share of the target gap
STALLED = 7.0  # a gap of this many times that drift is put down to the rank
PROGRESS = 0.75  # a repair makes progress if it leaves at most this share of the best gap so far
PATIENCE = 5  # it gives up after so many repairs in a row without progress,
PATIENT_SWEEPS = 300  # but not before so many sweeps
MOST_SWEEPS = 10_000  # by then another engine is the better hope
LONG_WORK = 5e9  # multiply-adds after which a point is confirmed on the way, in case the solve is stopped

# A repair.
DOMINANT = 4.0  # a row whose slack is this many times its strength is weighted by its slack instead
FIRST_STEPS = 20  # Lanczos steps to the first look
EARLY_STEPS = 60  # those during which the Ritz value still rises
PROMISING = 0.65  # the share of the allowed gap that an early Ritz value may use; Lanczos needs the rest
SPARE = 0.22  # the share of the allowed gap kept above the Ritz value, for the verifier's own Lanczos
MOST_STEPS = 30_000  # a bound that needs more Lanczos steps than this is out of reach
CHOLESKY_ROWS = 3000  # up to this size a dense factorisation, of 72 MB, may replace Lanczos
SPARSE_FACTOR_STEPS = 300  # with so many steps left, a sparse factor is tried,
SPARSE_FACTOR_WORK = 3000  # if it takes at most so many multiplications for each entry of the coupling
TICK_WORK = 5_000_000  # multiply-adds between two looks at the clock
COLUMNS = (4, 2)  # those of a sparse Lanczos run: while it fits the cache, and beyond
CACHED_ROWS = 200_000  # the rows up to which it does
SINGLE_GAP = 1e-3  # above this allowed shift, the rounding of float32 is far within the spare share
