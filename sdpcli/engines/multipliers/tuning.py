"""The multipliers engine's constants. None of them can make a claim false.

Gaps are logarithms of ratios. A level lies above its largest eigenvalue by the share `shift`.
"""

# The shift. A smaller one sharpens a multiplier faster, but stiffens the potential.
FIRST_SHIFT = 0.55
SHIFT_SHRINK = 0.72  # the most that it shrinks in a stage
LEAST_SHIFT = 0.07
USUAL_SHIFT = 0.14
SHIFT_PER_GAP = 20  # between those two, it follows the best gap
SHIFT_PER_SMOOTHING = 0.1  # a blurred witness keeps it large,
WIDEST_GAP = 10.0  # but no gap counts as wider than this
LAGGING = 0.4  # so does an imbalance of this share of the smoothing gap,
LAGGING_GAP = 0.02  # or of this gap if that is more
FEW_STEPS = 4  # if a stage of so few steps
CREEPING = 0.8  # leaves this share of the smoothing gap, it shrinks further
GROWING_GAP = 0.003  # below this gap, the steps may be what holds the solve back:
SHARP = 0.2  # the shift stays as it is while the smoothing gap is within this share of the whole,
UNSETTLED = 2.0  # and grows if a full stage leaves an imbalance of this many times the smoothing gap,
SHIFT_GROWTH = 1.15  # by this factor,
GROWN_SHIFT = 0.2  # up to this

# The barrier on x costs the lower bound about its weight, so it stays a small share of each gap.
FIRST_BARRIER = 0.11
BARRIER_PER_TARGET = 0.12
BARRIER_PER_BEST = 0.09
BARRIER_PER_CURRENT = 0.3
MOST_NOISE = 0.05  # the multiplier's fresh mass, which keeps every direction in view
NOISE_PER_GAP = 0.11
ROWS_NOISE = 4.0  # a row shares its multiplier with no other, so it gets so many times more,
MOST_ROWS_NOISE = 0.05  # up to this
KNEE = 0.75  # the share of the shift below which a row's penalty continues as a parabola
INSIDE = 0.4  # the share of the gap that is spent on tightening the matrix blocks, to keep to the limits
ACCURACY = 0.05  # the error of an iterative back end's eigenvalue, as a share of the gap
ROUGHEST = 0.01  # and at most
ROUNDING = 1.0  # a value's worst error, as a share of the gap squared
SLOP = 0.1  # its likely one
LEAST_SLOP = 1e-9  # what even double precision leaves of a value, where the slack is ill conditioned

# A stage.
STEPS = 12
MORE_STEPS = 5  # those added by each spell without progress
TOLERANCE = 0.63  # it ends early once the imbalance is within this share of the smoothing gap
LONGEST_STEP = 1.2  # in log x: the quadratic model is poor beyond it
DAMPING = 0.5  # the curvature in log x that a variable has beside the penalties', relative to its share
BACKTRACK = 0.35  # a step that fails is cut to this share,
MOST_BACKTRACKS = 14  # at most so often
REACH = 1.5  # after a step that had to be cut, the next ones may each be longer by this factor
PARALLEL_NANOSECONDS = 1e6  # the cost of the cheaper side from which the two take a thread each
PROGRESS = 0.85  # a gap that falls to this share of the record is progress
STALL_STAGES = 5  # stages without progress that make a spell
PATIENCE = 40  # those that end the run
SLOW_TO_CONFIRM = 5e7  # nanoseconds an evaluation from which points are confirmed on the way, for a stop

# For each digit by which the gap is below FINE_GAP, a stage is longer.
FINE_GAP = 0.003
FINE_STEPS = 3  # more steps
SETTLING = 1.5  # settling steps
SETTLING_STEP = 0.7  # their share of Newton's

# Dual averaging.
MOST_AVERAGED = 6  # the earlier witnesses that are kept
AVERAGED_ENTRIES = 1 << 22  # their entries
WATCHED = 200  # the worst variables of each witness, by which the weights are chosen

# The Hessian.
MOST_HESSIAN = 7000  # the variables, and the vectors, up to which it is formed: 400 MB
PARALLEL_HESSIAN = 3000  # up to these the two sides form theirs at once, which takes more memory
HESSIAN_AFTER = 0.15  # it is used once it costs at most this share of the work so far
NEWTON_STEPS = 8  # the most in a stage. Each takes a new Hessian, since at a small shift an old one misleads
NEWTON_SHIFT = 2.0  # with it, the shift follows this multiple of the gap all the way,
NEWTON_SHRINK = 0.4  # and shrinks faster
NEWTON_NOISE = 0.3  # and more of the gap goes to noise, which keeps its steps long
NEWTON_BACKTRACK = 0.5  # a step is cut to this share
NEWTON_OVERSHOOT = 0.3  # while it ends uphill by this share of its first slope
MOST_NEWTON_FALL = 0.95  # its steps are in x itself, and take at most this share of a variable

# The sketch of a multiplier.
SLOW = 0.35  # it is widened once a stage leaves this share of the smoothing gap,
SATURATED = 0.27  # if it is this saturated
COLUMNS_PER_GAP = 2.5  # k columns leave a smoothing gap of about 1.5 / k at any size, so these are enough
STUCK = 0.7  # they are sized for the target gap once a stage leaves this share of the smoothing
EXTRAPOLATION = 0.7  # it goes on by this share of its last change,
SLOWLY = 0.5  # if a stage leaves this share of the smoothing gap,
SETTLED = 4.0  # and an imbalance within so many times that gap,
EXTRAPOLATED_FROM = 0.005  # which must be above this
BARELY_USED = 1e-4  # the saturation that is enough after two spells without progress, or beside the Hessian
FAINT = 10  # a sketch is narrowed when three quarters of it hold at most this many times the noise
WIDENING_SHIFT = 0.3  # with a larger shift, a witness is too blurred to show what it lacks
FILTERS = 3  # the solves that new columns pass
COLUMNS_SHARE = 0.4  # their mass, if the old ones are saturated

# The working set.
LEAST_SAMPLE = 1000  # the first one has at least these variables,
SAMPLE_PER_ROW = 25  # and enough for a well conditioned sum
LEAVING_COST = 1.03  # one leaves at this cost for its gain,
WIDEST_DOUBT = 0.3  # plus twice the gap, up to this
ENTERING_RATIO = 0.98  # the price ratio at which one enters, just before it would pay
NEW_SHARE = 0.05  # its share of the mean then
HELD_LEVERAGE = 0.1  # the leverage that keeps one
KEEP_ALL = 0.8  # above this share of the variables, dropping the rest saves too little
MOST_UNCOVERING = 1.5  # the growth of the covering eigenvalue which shows that a dropped variable was needed
MOST_FETCHED = 100_000  # variables that a working set may take from a sharded instance

# Dual repair.
USUAL_WEIGHT = 0.65  # the weight that is left alone
MOMENTUM = 0.5  # the share of a step that is repeated
FIRST_KEPT = 0.22  # the share of the imbalance that it is expected to leave at first
LEAST_KEPT = 0.15  # and at least
TRUST = 0.4  # a stage ends sooner by this power of that share, since the point needs balance too
MOST_REPAIR_STEPS = 48
REPAIR_EVERY = 60  # the evaluations after which it is due even at a wide gap
REPAIR_TARGET = 0.87  # the share of the target gap that it goes for, since confirming a point adds to it
REPAIR_PATIENCE = 6  # it ends unless so many times the gain of its last three steps would be enough
WORST_LEFT = 9.0  # a repair that leaves this many times what was counted shows that the worst do count
WORST_SHARE = 0.01  # the worst variables, this share of all,
WORST_TAIL = 1.4  # count for at most this many times the next one
WORST_WEIGHT = 0.03  # the share of the weight that they may hold together
