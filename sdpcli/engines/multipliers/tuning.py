"""The multipliers engine's constants. None of them can make a claim false.

Gaps are logarithms of ratios. A level lies above its top by the share `room`.
"""

# Room. Less of it sharpens a multiplier faster, but stiffens the potential.
FIRST_ROOM, ROOM_SHRINK = 0.55, 0.72  # at the start, and the most that it shrinks in a stage
LEAST_ROOM, USUAL_ROOM, ROOM_PER_GAP = 0.07, 0.14, 20  # between the first two, it follows the best gap
ROOM_PER_SMOOTHING, WIDEST_GAP = 0.1, 10.0  # a blurred witness keeps it wide, but no gap counts as wider
LAGGING, LAGGING_GAP = 0.4, 0.02  # so does an imbalance of this share of the smoothing gap, or of this gap
FEW_STEPS, CREEPING = 4, 0.8  # if so short a stage leaves this share of the smoothing gap, it shrinks further
GROWING_GAP = 0.003  # below this gap, the steps may be what holds the solve back:
SHARP = 0.2  # the room stays as it is while the smoothing gap is within this share of the whole,
UNSETTLED = 2.0  # and grows if a full stage leaves an imbalance of this many times the smoothing gap,
ROOM_GROWTH, GROWN_ROOM = 1.15, 0.2  # by this factor, up to this

# The barrier on x costs the lower bound about its weight, so it stays a small share of each gap.
FIRST_BARRIER, BARRIER_PER_AIM, BARRIER_PER_BEST, BARRIER_PER_CURRENT = 0.11, 0.12, 0.09, 0.3
MOST_NOISE, NOISE_PER_GAP = 0.05, 0.11  # the multiplier's fresh mass, which keeps every direction in view
ROWS_NOISE, MOST_ROWS_NOISE = 4.0, 0.05  # a row shares its multiplier with no other, so it gets more
KNEE = 0.75  # the share of the room below which a row's penalty continues as a parabola
INSIDE = 0.4  # the share of the gap that is spent on aiming inside the matrix blocks, to keep to the limits
ACCURACY, ROUGHEST = 0.05, 0.01  # the error of an iterative back end's top: a share of the gap, and at most
ROUNDING, SLOP = 1.0, 0.1  # a value's worst error, and its likely one, as shares of the gap squared
LEAST_SLOP = 1e-9  # what even double precision leaves of a value, where the slack is ill conditioned

# A stage.
STEPS, MORE_STEPS = 12, 5  # its steps, and those added by each spell without progress
TOLERANCE = 0.63  # it ends early once the imbalance is within this share of the smoothing gap
LONGEST_STEP = 1.2  # in log x: the quadratic model is poor beyond it
DAMPING = 0.5  # the curvature in log x that a variable has beside the penalties', relative to its share
BACKTRACK, MOST_BACKTRACKS = 0.35, 14  # a step that fails is cut to this share, at most so often
REACH = 1.5  # after a step that had to be cut, the next ones may each be longer by this factor
PARALLEL_NANOSECONDS = 1e6  # the cost of the cheaper side from which the two take a thread each
LARGE_BOUND = 300  # the rows of a dense bound from which only the end of a stage offers its witness
PROGRESS = 0.85  # a gap that falls to this share of the record is progress
STALL_STAGES, PATIENCE = 5, 40  # stages without progress that make a spell, and that end the run
SLOW_TO_CONFIRM = 5e7  # nanoseconds an evaluation from which points are confirmed on the way, for a stop

# For each digit by which the gap is below FINE_GAP, a stage is longer.
FINE_GAP = 0.003
FINE_STEPS, SETTLING, SETTLING_STEP = 3, 1.5, 0.7  # more steps; settling steps, and their share of Newton's

# Blends.
MOST_BLENDED, BLENDED_ENTRIES = 6, 1 << 22  # the earlier witnesses that are kept, and their entries
WATCHED = 200  # the worst variables of each witness, by which the weights are chosen

# The Hessian.
MOST_HESSIAN = 7000  # the variables, and the vectors, up to which it is formed: 400 MB
PARALLEL_HESSIAN = 3000  # up to these the two sides form theirs at once, which takes more memory
HESSIAN_AFTER = 0.15  # it is used once it costs at most this share of the work so far
NEWTON_STEPS = 8  # the most in a stage. Each takes a new Hessian, since with little room an old one misleads
NEWTON_ROOM, NEWTON_SHRINK = 2.0, 0.4  # with it, the room follows the gap all the way, and shrinks faster
NEWTON_NOISE = 0.3  # and more of the gap goes to noise, which keeps its steps long
NEWTON_BACKTRACK, NEWTON_OVERSHOOT = 0.5, 0.3  # a step is halved while it ends uphill by this share
MOST_NEWTON_FALL = 0.95  # its steps are in x itself, and take at most this share of a variable

# The sketch of a multiplier.
SLOW, SATURATED = 0.35, 0.27  # one this saturated is widened once a stage leaves this share of the smoothing
COLUMNS_PER_GAP = 2.5  # k columns leave a smoothing gap of about 1.5 / k at any size, so these are enough
STUCK = 0.7  # they are sized for the aim, not for the gap, once a stage leaves this share of the smoothing
EXTRAPOLATION, SLOWLY = 0.7, 0.5  # it goes on by this share of its last change, if a stage leaves that share
SETTLED, EXTRAPOLATED_FROM = 4.0, 0.005  # and an imbalance within so many times a smoothing gap above this
BARELY_USED = 1e-4  # the saturation that is enough after two spells without progress, or beside the Hessian
FAINT = 10  # a sketch is narrowed when three quarters of it hold at most this many times the noise
WIDENING_ROOM = 0.3  # with more room, a witness is too blurred to show what it lacks
FILTERS, COLUMNS_SHARE = 3, 0.4  # the solves that new columns pass, and their mass if the old are saturated

# The working set.
LEAST_SAMPLE, SAMPLE_PER_ROW = 1000, 25  # the first one: enough variables for a well conditioned sum
LEAVING_COST, WIDEST_DOUBT = 1.03, 0.3  # one leaves at this cost for its gain, plus twice the gap up to this
ENTERING_WORTH, NEW_SHARE = 0.98, 0.05  # one enters just before it would pay, with this share of the mean
HELD_LEVERAGE, HELD_SHARE, MOST_DROPS = 0.1, 0.3, 2  # the leverage, share or returns that keep one
KEEP_ALL = 0.8  # above this share of the variables, dropping the rest saves too little
MOST_UNCOVERING = 1.5  # the growth of the covering top which shows that a dropped variable was needed
MOST_FETCHED = 100_000  # variables that a working set may take from a sharded instance

# Mending a witness.
USUAL_WEIGHT, MOMENTUM = 0.65, 0.5  # the weight that is left alone, and the share of a step that is repeated
FIRST_KEPT, LEAST_KEPT = 0.22, 0.15  # the share of the imbalance that it is expected to leave, and the least
TRUST = 0.4  # a stage ends sooner by this power of that share, since the point needs balance too
MOST_MENDS, MEND_EVERY = 48, 60  # its steps, and the evaluations after which it is due even at a wide gap
MENDED_AIM = 0.87  # the share of the aim that it goes for, since confirming a point adds to its estimate
MEND_PATIENCE = 6  # it ends unless so many times the gain of its last three steps would be enough
WORST_LEFT = 9.0  # a mending that leaves this many times what was counted shows that the worst do count
WORST_SHARE, WORST_TAIL = 0.01, 1.4  # so few variables count for at most this many times the next one
WORST_WEIGHT = 0.03  # the share of the weight that they may hold together
