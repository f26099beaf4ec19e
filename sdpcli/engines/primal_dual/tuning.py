"""The primal-dual engine's constants. None of them can make a claim false."""

# The start.
WHOLE_STEPS = 3  # multiplicative steps before the first working set is chosen
PART_STEPS = 8  # and then on it
POWER = 2.0  # the norm by which those steps smooth the rows
IDLE_SHARE = 1e-3  # the share of the value that unprofitable variables keep, so that none dies out

# Restarts. One jolts the iterate, and recovery from the jolt looks like progress.
SHORTEST = 20  # one is due after so many iterations,
GROWTH = 0.3  # or this share of all so far if that is more
DECAY = 0.2  # it comes sooner once the step has fallen to this share of the first,
EARLIEST = 0.3  # but not before this share of its time
DIVERGENCE = 3.0  # the growth of the step that shows its size to be too long
BATCH = 10  # iterations between looks at the clock
BATCH_ENTRIES = 20_000_000  # the most entries in them

# Step sizes.
FLOOR = 0.75  # the value of what is added to the sizes so that zeros can move, relative to the iterate's
SHARPNESS = 8  # that addition falls with a row's tightness to this power,
LEAST_CLOSENESS = 1e-3  # down to this
MEMORY = 0.3  # the weight of the last sizes in the next: without it, a wide problem swings between restarts
GUARD = 0.01  # the least |A| s relative to a row's activity, and the least |A|' t relative to a price
SMOOTHING = 0.4  # the share of its log error by which the balance moves
BALANCE_RANGE = 10.0  # the factor within which it stays
MU_SHARE = 0.2  # the share of the squared norm that the column of mu may add
DEFLATE_BELOW = 0.8  # the second singular value below which deflation pays
LANCZOS_STEPS = 6  # those that estimate it
LEAST_NORM = 0.02  # the norm that is assumed of a matrix that deflation leaves almost empty
FIRST_CAUTION = 1.03  # Lanczos reads low by about this factor
MORE_CAUTION = 1.25  # the factor on that after steps diverge

# The working set.
LOPSIDED = 2.0  # below this ratio of the sides, screening does not pay
LEAST_ENTRIES = 5000  # nor below this size
FIRST = 2.0  # the size of the first working set, relative to the shorter side
SPARE = 0.5  # its unused members, relative to those in use
LEAST_SPARE = 50  # and their least number

# Repair.
REACH = 1.1  # the most by which one pass changes an entry whose rows all have slack
PASSES = 2  # a second pass takes up the slack that the first left; a third gains less than it costs
CAPPED_ROUNDS = 8  # for a deficit that one round may not end, because of ceilings or negative entries
IDLE_PRICE = 0.1  # what a repair pays for loading a row with no multiplier, relative to the mean multiplier
NEGOTIATIONS = 15  # the most rounds in a negotiation
MOMENTUM = 0.5  # the share of a move that is repeated
RESISTANCE = 10  # a row with slack resists a negotiation by its tightness to this power

# Offers.
WAIT = 0.4  # with a gap k times too wide, a repair waits until the iterations have grown by k to this power
PASSES_PER_OFFER = 100  # bounds that cannot end the search wait for this many passes' worth of work
CALL_ENTRIES = 10_000  # what the numpy calls of one iteration cost, in matrix entries
MOST_UNREPAIRED = 4  # points that may close the gap, only to lose that to the limits, before a hand-over
PROGRESS = 0.8  # a gap that falls to this share of itself is progress
PATIENCE = 4  # it gives up without progress in so many times the iterations before,
LEAST_PATIENCE = 5000  # plus these
