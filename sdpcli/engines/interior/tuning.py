"""The constants of the interior-point method's working sets. None of them can make a claim false."""

# Any problem. A step factorises a dense matrix of the variables.
ALL_UP_TO = 1500  # more variables than this need a working set
FIRST_VARIABLES, MOST_VARIABLES = 500, 5000  # its size at first, and at most

# The rest are the Newton engine's. The designs that it takes:
MOST_ROWS = 300  # packing rows of more than one variable: each adds a solve to every step
MOST_LEAST_ROWS = 150  # for the least eigenvalue of a larger block, the multipliers engine is quicker
POLISHED = 1e-3  # a mean is solved at least this well: it costs little, and a plan is judged by the bound

# The pool, which stands in for all variables until it has nothing more to offer.
POOL_FROM, POOL_SHARE, POOL_PER_ROW = 20_000, 1 / 20, 100  # the variables that repay one, and its size
MOST_POOL = 100_000  # so many are fetched from a sharded instance at most

# The working set.
FIRST_STEPS, FIRST_SHARE = 3, 0.3  # multiplicative steps that choose the first one, and what each keeps
FIRST_PER_ROW = 4  # its first size, for each row of the block
LEAST_ENTERING = 30  # so many may always enter: in a small set, a round costs more than they do
ENTERING_SHARE = 0.3  # at least this share of it may enter, so that a large one is reached soon
LEAVING_SHARE = 0.02  # a variable that does not pay leaves below this share of the mean weight
MOST_ROUNDS, PATIENCE = 300, 25  # rounds in all, and in a row without a better gap

# The steps of one round.
ROUND_SHARE, LAST_SHARE = 0.2, 0.5  # it ends at this share of the gap before it, or of the aim
MOST_STEPS = 40
WARM_SHARE, MOST_WARM = 0.5, 0.1  # a warm start moves inside by this share of the gap, but no further
REGULARISATION = 1e-11  # of the Hessian's diagonal: duplicate variables make it singular
