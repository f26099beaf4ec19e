"""The back ends' constants. The model of their costs is in `choice.py`."""

# The choice.
ALWAYS_DENSE_UP_TO = 100  # the dense back end allows a working set, and needs no analysis of the pattern
USUAL_COLUMNS = 64  # the columns that the sketch of an expander has at the default eps
LEAST_SOLVE_STEPS = 50  # conjugate gradient steps in an evaluation on an expander; a mesh needs more
TESTING = 0.05  # the evaluations that an iterative test of a point costs, at a margin of 1
CONFIRMING_NANOSECONDS = 5e8  # the longest factorisation that may take its place
QUICK_NANOSECONDS = 1e7  # the cost of an evaluation up to which a stopped solve keeps to the usual margin
LARGEST_TILE = 24  # beyond so many rows in a tile, batches lose
MOST_PADDING = 2.5  # and beyond so many padded rows for each of the block's

# Sketches.
PROBES = 16  # the columns that a sketch starts with; it is widened if they prove too few
MOST_SKETCH_ENTRIES = 1 << 25  # the size up to which a sketch may be widened: 256 MB a copy
SOLVE_ERROR = 0.05  # what conjugate gradients leave in a solution, in roots of the accuracy
LOW_MODE_STEPS = 8  # after a solve that takes more, the sketch is searched for the slack's low modes
EXPANDER_STEPS = 12  # a slack whose solves take no more is as well conditioned as an expander's
RELAXATION = 1.15  # that of their preconditioner: a mesh would like more, and an expander less
RANK_SHARE = 0.8  # what a dense block's first columns may cost, beside forming and factoring its slack
FULL_RANK_UP_TO = 128  # up to this size a square multiplier costs little more than a sketch

# Single precision, for tall dense vectors and large dense slacks.
SINGLE_FROM = 2e7  # the multiply-adds that repay a copy
SINGLE_ENTRIES = 6e7  # the entries that it may have
SINGLE_ROUNDING = 1e-8  # its relative error in the slack, for each unit of the condition estimate
SINGLE_ROWS = 300  # from this size the slack is factored so too
FACTOR_ROUNDING = 1e-7  # the error of that, in the same units
SINGLE_RANGE = 1e8  # its diagonal must be within this factor of 1
SPARSE_SINGLE_FROM = 20_000  # the entries from which a sparse block's sketch is kept so too
SPARSE_ROUNDING = 1e-5  # the error that this may bring
SPARSE_RANGE = 1e14  # the range that it can hold

# The largest eigenvalue.
EIGENVALUES_UP_TO = 150  # above this size, Lanczos finds the top sooner than a full reduction does
LANCZOS_STEPS = 16  # these act on the inverse slack, where the top is well separated, so few are enough
COARSE = 4e-4  # above this accuracy they are looked at early,
FIRST_LOOK = 7  # after so many steps,
NEXT_LOOK = 3  # then again after so many more,
SETTLED = 0.2  # and end once a look moves the top by only this share of the accuracy
LANCZOS_ERROR = 2e-3  # what they leave of the way to the level
MOST_SHIFTS = 3  # how often the level is moved closer
MOST_EIGENVALUE_STEPS = 240  # Lanczos steps on the slack itself, each of which stores a vector
EIGENVALUE_STEPS = 16  # those between two looks
LEVEL_STEP = 0.3  # the last change of level, in roots of the accuracy
MAX_CONFIRM_STEPS = 20_000  # enough to confirm a least eigenvalue of about 1e-6 of the greatest

# A checker.
EXTENDED_WORK = 1e9  # the multiply-adds up to which it can afford extra digits
EXTENDED_ROWS = 400  # the same for the rows of a block with a mean
EXACT_ROWS = 64  # the rows up to which it can afford exact products
EXACT_WORK = 1.6e7  # the products up to which it can settle a witness without a mean in integers
FRACTION_ROWS = 40  # the rows up to which it can settle a matrix inequality in fractions
FRACTION_WORK = 3e5  # and the products
MOST_SUMMED = 20_000  # it adds vectors in pieces, so its rounding stops growing at about this many

# The width.
WHITENED_UP_TO = 2000  # a larger matrix bound is too costly to diagonalise, and its diagonal stands for it
DENSE_UP_TO = 300  # for one matrix of larger support or rank, Lanczos is quicker than a full reduction
