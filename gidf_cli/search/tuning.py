"""The tuning constants of `adaptive`, and of the parts that it shares with `surrogate`, each with its reason.

Lengths are in the unit cube of the design space. A *spread* is the standard deviation of a constraint's series, or near
a level the slope of its quantile curve, so a shortfall of one spread is one unit of the reliability index.
"""

# Neighbourhoods (local/scales.py)
NEAR = 0.1  # of a variable's range or value, whichever is more: designs this near share a basin, and a run
HELD = 0.6 * NEAR  # how far a design may move once runs have vouched for it
WIDE_BOUNDS = 4  # the ratio of positive bounds from which even spacing would slight the small values

# The local solve (local/solve.py, local/program.py)
FEASIBLE = 0.02  # spreads: a shortfall that the next step would remove
MOVE_LIMIT = 0.3  # the first and the greatest. Three steps cross the cube
TOLERATED = 1.0  # spreads of shortfall that a step may add. The tail has not moved far from its points by then
POOR_RATIO = 0.25  # of the promised gain, below which the limit shrinks: the usual value of trust-region methods
REJECTED_RATIO = -1.0  # and below which the step is undone. The usual 0 would take a sample's noise for a loss
AFTER_POOR_STEP = 0.4  # of its length. Trust-region methods take 0.25 to 0.5
POOR_STEPS = 4  # end a solve: the limit has shrunk forty times, and what is left to gain is the noise of its points
AT_LIMIT = 0.9  # of the move limit: a step this long was held back by it
FREE_REJECTIONS = 2  # that do not count among a solve's iterates
PENALTY = 100.0  # on the slack. With every gradient of unit length, the multipliers are of order 1
FIRM = 0.01  # of its slack, for a constraint on the design alone: the nearest design keeps to it, as no risk excuses it
LEAST_SPREAD = 0.01  # of a constraint's change across the cube, so that one with no spread has a unit too
SLACK = 4.0  # spreads from its bound, where a constraint's risk is below a thousandth of it
SLACK_THINNING = 4  # such a constraint is followed on one in so many of its points
AT_BOUND = 1e-3  # a variable this near a bound is held by it, and says nothing of a multiplier

# The back-off (local/backoff.py, adaptive/clearance.py)
FRONT_ROOM = 0.01  # spreads inside its bound at which a design of a front is aimed, so that one solve does
BACK_OFF_TRIES = 5  # two usually do
POWER = 2.6  # deviates: a design that is this far beyond what a look needs passes it 199 times in 200
IMPORTANCE_VARIANCE = 5.0  # of one draw, relative to the probability squared: what fitted mixtures reach
MOST_GIVEN_UP = 1 / 3  # of an allowed risk. If validation would need more, it ends undecided, and says so
FREE_SHARE = 4e-4  # of the objective, given away for a quick validation: less than any tolerance on a part
MOST_FREE = 0.1  # of a risk, given away so. Validation then needs no more than its first importance sample
SAMPLING_SHARE = 4e-4  # of the objective, which the search's own sampling error may cost before its sample grows
DISCRETE_ERROR = 0.01  # of a risk, where no continuous variable gives it a price
LEANING_ROOM = 0.04  # deviations of what the data leave open: three times the error in a bound over the laws
BACKING_OFF = 0.005  # the first move limit of a back-off, which has no need to look farther
CONFIRMING_SHARE = 0.35  # of the budget that the multistart leaves, kept for the back-off's fresh samples
MEASURING_SHARE = 1 / 3  # of what is left then, for one fresh measurement. Two more solves take the rest
TAIL_MEAN_ERROR = 2.0  # a CVaR's standard error is up to twice that of its quantile
ERROR_BATCHES = 32  # of a sample, whose spread gives a moment's standard error to an eighth of itself
SAMPLE_GROWTH = 4  # from one sample to the next, which halves its error
MOST_REPEATS = 8  # of the largest sample that memory holds: its error falls to a third, in some seconds
MAY_BIND = 0.3  # spreads from its bound: many times the error of a solve's sample
VARIATE_SERVES = 0.1  # spreads by which a statistic may move before its control variate is measured again

# The global stage (local/starts.py, local/neighbourhood.py, adaptive/survey.py)
NEIGHBOURS = 6  # that a start point must beat (Törn and Viitanen 1992)
IDLE_STARTS = (5, 2)  # in a row with no new optimum, for each optimum found, end a multistart: few variables, many
MANY_VARIABLES = 8  # beyond which a start costs far more, and a few more starts would not cover the space anyway
MOST_STARTS = 32  # bounds the time on a problem with countless optima
POPULATION = 48  # of an evolution in memory: a generation is one batch, and NumPy's overhead is small beside it
PAIRS_EACH, MOST_PAIRS = 300, 1500  # moves of two discrete variables: for each ordered pair, and in all
SURVEY_SHARE = 0.15  # of the budget, at most
SURVEYED = 200  # designs for each variable and two more. Hartmann's best basin in six variables needs as many
LEAST_SURVEYED = 15  # the same, below which a cloud says no more than random starts would
MOST_SURVEYED = 8000  # the evolution's own bookkeeping takes a second for these
SURVEY_SAMPLES = (16, 128)  # for each design. With the most, a quantile is seen out to two deviates
FRONT_SURVEY_SAMPLES = 2048  # a front's basins differ in the tails themselves
SWEPT_VALUES = 8  # of each variable, in a sweep of the ranges
SCREENED, SCREENED_GENERATIONS = 256, 2  # in each round of the learner, so that over the rounds it sees thousands
GIVEN_STARTS = 200  # of the user's, or of an earlier archive

# Efforts on the model (adaptive/sizes.py)
MULTISTART_SHARE = 0.45  # of the budget that the survey leaves
ROUGH_ITERATES = (6, 40)  # of a multistart: enough for one solve, and for eight
FINE_ITERATES = 5  # of the last solve with its back-off
ITERATES_A_DESIGN = 3  # of a front, whose solves start from a neighbour
SUBPROBLEM = 5  # evaluations of an iterate's model, beside one for each variable
SAMPLES_A_KEPT = 8  # an eighth of a sample lies under its kernel
ROUGH_SAMPLES = (256, 1024)  # of a surface. The most places a reliability index to about 0.01
ROUGH_KEPT = (12, 24)  # its kept points, and at the most two more for each variable
KEPT_A_VARIABLE = 128  # at the end. The noise of the gradient costs in proportion to variables over points
MOST_KEPT = 2**13  # a subproblem's memory and time
REPLICATES = 8  # scramblings of the last sample, whose spread is its error (Owen 1997)
FINE_SAMPLES = (128, 2048, 2**16)  # in each: the least, the first, and the most
SAMPLE_VALUES = 2**23  # inputs in one sample, which bounds its memory
WIDE_KERNEL = 0.25  # deviates: where points are short, a bandwidth that puts most of an importance sample to use
CONTENDERS = 3  # local optima that a larger sample compares again, if the first could not tell them apart
TOO_CLOSE = 0.03  # spreads in each binding constraint: three times the error of the first sample

# Fronts (adaptive/front.py, local/scalarising.py)
SOFTNESS = 0.02  # of the front's extent: how far Chebyshev's norm is rounded, so that SQP can follow it
TIE_BREAK = 1e-3  # the weight of the other objectives at an end of the front
SOLVED_DESIGNS = (8, 20)  # of a front of two objectives. With the most, chords stay within 0.1% of a quarter circle
MOST_SOLVED = 120  # for more objectives
NARROWEST_GAP = 0.01  # of the front's extent: nothing is gained by a solve in a narrower one
CLEAR_LEAD = 0.2  # of the front's extent, which is more than the survey's error

# Slopes (adaptive/smoothness.py)
DIFFERENCES = (3e-7, 3e-6, 3e-5, 3e-4, 3e-3, 1e-2)  # tried in turn, from round-off to outputs with three digits
SLOPES_AGREE = 0.05  # between one step and the next, once both are above the noise
PLATEAU = 0.2  # of the trial points: a margin that does not move at so many leads nowhere
RAY_DIFFERENCE = 2e-3  # moves a limit state by a hundred times the error of its bisection

# When evolution does the work (adaptive/optimizer.py)
AMPLE_EVOLVING = 10_000_000  # evaluations of a formula, beyond which evolution's own bookkeeping is all that grows
LEAST_HITS = 30  # beyond a level in the whole budget. With fewer, the pool of an evolution stops a decade short of it
FRONT_KEPT = (4, 48)  # for each variable, with fewer hits and with more: below this, evolution places a front better
FRONT_SOLVING_SHARE = 0.75  # of the budget that the survey leaves. The rest scores the designs in between

# Evolution on the model (adaptive/evolution.py, adaptive/pipeline.py)
STAGE_SHARES = (0.06, 0.09, 0.15, 0.25, 0.45)  # of the budget: each stage has about 1.7 times the one before
SMALLEST_STAGE = 30  # evaluations; with fewer a stage cannot rank its own population
DESIGNS_EXPONENT = 0.43  # of the budget: near the square root, which balances a search's error against sampling noise
AMPLE_DESIGNS_A_VARIABLE, MOST_EVOLVED = 2000, 40_000  # beyond which a larger budget goes to samples alone
LEAST_EVOLVING_SAMPLES = 12  # for each design, so that a stratified part has both tails and a middle
ANCHOR_SHARE = 0.3  # of a stage: its anchors, on the whole pool
FIRST_ESTIMATE_SHARE = 0.5  # of a stage; the rest checks the designs that would enter the front
LEAST_POOL, MOST_POOL = 32, 2**20  # samples: enough to stratify, and what memory holds with ease
POOL_VALUES = 2e8  # ordered in one stage at most, which bounds the optimizer's own time
RECENT = 300  # designs, to which the proposals' fit is made. Its work grows as their cube
AGREEMENT = 0.004  # of the front's extent: two estimates this near need no third
CONSTRAINT_AGREEMENT = 0.02  # the same of a constraint's unit, and a quarter of its distance from the bound
MOST_GROWTH = 16  # of a doubtful design's samples: two steps
PIPED_A_VARIABLE = 40  # designs for each, and for two more: about what an evolution that a fit guides needs
PIPED_SAMPLES = (8, 1024)  # for each design, with evaluations in flight
PIPED_POPULATION = 24  # half the usual, since so few designs are tried
