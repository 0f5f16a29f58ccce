"""Every tuned constant of the filter, with its reason. docs/learning.md has the equations.

Variances are in the units that it gives. Most values were chosen on the benchmark
streams of that page. tests/model/test_pinned.py fails if any of them changes.
"""

# Priors

# The first guesses where the problem gives none. All but `own_slopes` are then learned.
GUESSES = {
    "noise": 0.3,
    "drift": 0.01,
    "level_drift": 0.001,
    "own_intercept": 0.5,
    "own_slopes": 0.02,
}
# Answers to offers hardly reveal process noise, so less is assumed, and tasks start further apart.
PRICE_GUESSES = {"drift": 0.001, "own_intercept": 1.0}
FIRST_SLOPE_NOISE = 1e-6  # q of the slopes: they are taken to be still until errors say otherwise
FIRST_LEVEL_GAIN = 0.003  # g: the common level starts with a memory of some 300 events
# The variance of a slope, a category's level and the intercept, where nothing else speaks for it.
BROAD_PRIORS = (1.0, 0.3, 1.0)
PAIR_SLOPE_PRIOR = 0.2  # times that: the pair explains most of a cost, and a feature little
FIRST_HIGHEST = 2.0  # before any event, the highest target is this many scales above the start
PART_PRIOR = 0.5  # the variance of the effect of one part of a crossed task

# Ranges of the learned statistics, so that many tasks that pull one way cannot make one run away

LEAST_LOG_PROCESS_NOISE = -16.0  # as good as none, yet near enough to climb back from
MOST_LOG_SLOPE_NOISE = -3.0  # faster slopes would take over the intercept's work
MOST_LOG_PROCESS_NOISE = 4.0  # here a task already predicts its last value
MOST_LEVEL_GAIN = 0.3  # a memory of three events. Its least is that of process noise.
LEAST_NOISE = 1e-8  # an exact target must not leave a variance of zero
BETWEEN_TASK_VARIANCES = (1e-3, 1e4)  # a new task can always move, and its prior stays finite

# The time update

NOISE_MEMORY = 50.0  # a task's own noise is a mean over at most this many of its events
POOLED_NOISE_EVENTS = 8.0  # beside which the usual task's noise counts as this many events

# The likelihoods

# An innovation counts in full up to the larger of so many standard deviations and so many scales.
# Logarithms turn a value near zero into an outlier, so their limits are tighter.
OUTLIER_LIMITS, LOG_OUTLIER_LIMITS = (8.0, 10.0), (3.0, 2.0)
REDESCENT = 10.0  # an innovation this many times past its limit counts less the larger it is
MOST_NIS = 50.0  # an event past those limits can raise a learned variance only so far
MOST_LOGNORMAL_VARIANCE = 1.0  # the correction from a logarithm to a mean is at most e^(1/2)
HEADROOM = 0.2  # a predicted logarithm may always lie this far above the highest so far
MOST_LOGISTIC_NOISE = 1e3  # so that a chance near 0 or 1 can still move
QUANTILE_GAIN = 1.25  # √(π/2): the standard error of a Gaussian's median over that of its mean
# A step towards a quantile stops short of the target, as if there were this much more variance: the
# least of a fraction of the noise and a multiple of the state's. It fades, so the bias does too.
SHORTFALL = (0.3, 2.0)
LAPLACE_RATIO = 1.4  # about √2: a Laplace distribution's standard deviation over its mean distance
MOST_QUANTILE_NIS = 6.0  # as MOST_NIS, for an estimate that is linear in the innovation
SURE_LOGARITHM = 0.2  # with this standard deviation of the weights, half the rest is allowed too
SHIFT_DEVIATIONS = 3.0  # an error of this many standard deviations is an outlier
SHIFT_RUN = 3  # so many in a row, on one side, are a level shift. Two come by chance in rare demand
SHIFT_AGE = 10  # up to this age, a task's errors are its ignorance, and no outliers
OWN_NOISE_EVENTS = 20.0  # at this age, a reported deviation is halfway to the task's own noise

# The measurement update

YOUNG_EVENTS = 1000.0  # after about this many, one event can at most double a slope's precision

# Adaptation

CLIP = 3.0  # momenta, the scores of logarithms and the evidence of a jump are clipped here
MOST_SCORE = 50.0  # other scores only here, since a clip biases those of a skewed target
# The step size of the hypergradients is FIRST / √(DELAY + events), but at least LEAST.
FIRST_TUNING_RATE, TUNING_DELAY, LEAST_TUNING_RATE = 0.25, 25.0, 0.005
TUNING_OVERLAP = 0.3  # times that rate: how much of a tuned statistic one step counts as replacing
LEVEL_TUNING = 2.0  # the common level's gain is tuned this many times as fast as process noise
MOST_LEVEL_WEIGHT = 3.0  # a quiet task moves the common level at most this many times as far
MEAN_INNOVATION_RATE = 0.1  # of the running mean of a task's standardised innovations
JUMP = 0.9  # that mean has a standard deviation of 0.23, so this is four of them
# The pooled noise is a running mean with the rate SPEED / (DELAY + events). A speed above 1 forgets
# the first events, whose errors are mostly ignorance.
NOISE_SPEED, NOISE_DELAY = 2.0, 24.0
# A rare large target is put down to the usual noise, and hardly to its task's. Otherwise the zeros
# after it would count for less than those before, and the mean would come out too high.
MOST_OWN_NIS = 16.0
MOST_NOISE_RATIO = 500.0  # so the usual noise is right for a target that is rarely, 1 in 500, large
BETWEEN_TASK_DELAY = 4.0  # the first guess at that variance counts as this many new tasks
LEAST_RATE = 0.002  # of both running means, so that they follow a change
MOST_STALENESS = 1 / 3  # of a variance: a common level that is faster still tends to turn back

# Pair costs

TRIP_LENGTHS = (0.25, 4.0)  # noise grows with a cost over the usual cost, within these ratios
MOST_BEYOND = 30.0  # times the longest of those: past that, noise grows no more
LEAP_DEVIATIONS = 4.0  # a cost this many standard deviations off is a leap, not noise
LEAP_OVER_RECORD = 2.0  # a first cost must also be this many times the largest error of seen pairs
LEAP_EVENTS = 10  # up to this age a pair may leap down, having started from another's wild cost
LEAP_RATIO = 4.0  # a start this many times the usual cost leaps up, or down to this much less
LEAP_VARIANCE = 100.0  # times the squared innovation: the step then goes 99% of the way or more
VAGUE_PRECISION = 0.1  # of an unconfirmed cost: little beside a seen pair's precision

# Posted prices

PLAIN_PRICES = 20  # evenly spaced, from 0 to just under the utility. Stored rows depend on it.
BIAS_PRIOR = 0.05  # the variance of a price's bias
BIAS_NOISE = 1e-5  # what each event adds to it, as a bias is relative to weights that move
MOST_BIAS_VARIANCE = 0.1  # so that a price that is never offered does not become ever more tempting
EXPLORATION = 0.6  # draws are this much narrower than the belief: the best of many would overreach
PROBES = 0.005  # at least this fraction of offers are probes, which costs as much of the reward
PROBE_EDGE = 2.0  # an offer this many standard deviations under the mean counts as a probe
PROBE_DEPTH = (2.5, 0.08)  # under the mean: in standard deviations, or of the margin if more
PROBE_RATE = 0.3  # how much of the common level's momentum a probe's answer replaces
MOST_DEPTH = 6.0  # an answer further out in the tail counts as this many standard deviations
ANSWER_NIS_GAIN = 3.3  # an answer says little about the noise; more would make the NIS negative
