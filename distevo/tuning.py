"""These numbers were chosen by experiment, and each says what it trades. docs/auto.md has their method.

d is the number of variables. Lengths are in the cube [-1, 1]^d, unless they are said to be the model's, in which half
of the fitted points lie within 1 of the centre. Benchmarks change these by patching this module, so refer to them
as `tuning.NAME`. Tune on BBOB's instances 1 to 5 only.
"""

# --- The population of "auto"

# It starts at FIRST_MEMBERS * d * (planned evaluations / (USUAL_PLAN * d)) ** PLAN_EXPONENT, and ends at
# LAST_MEMBERS * d. More members find better basins, and fewer descend sooner.
FIRST_MEMBERS, LAST_MEMBERS = 7.0, 0.8
PLAN_EXPONENT = 0.43
USUAL_PLAN, LONGEST_PLAN = 100, 500  # evaluations for each variable in the first start: with no budget known, and most
MOST_DOUBLINGS = 6  # each restart plans for twice as many, as in IPOP-CMA-ES
QUICK_PLAN = 8  # for each variable, in a restart with less than the usual plan left. Less tries more and worse basins
FEWEST_MEMBERS = 5  # DE needs four that differ
FEWEST_GENERATIONS = 5  # a larger first sample would leave too little of a short budget for the model
LEAST_SHRINKING = 3  # the first population over the last
MOST_MEMBERS, MOST_MEMBERS_BASE, MOST_MEMBERS_EACH = 1000, 20, 12  # nor above 20 + 12 d: each ask costs more with size
SPARE_RESULTS, BEYOND_HALF = 4, 3  # breeding waits for d + 4 results, or for half of the first sample + 3 if fewer
SHORTEST_GENERATION = 20  # results between entries of `generations`, which would otherwise swell the journal

# --- Its first sample

NARROWEST_SAMPLE = 0.5  # of each range, that the hypercube covers
# Each point from anywhere earns so many more if it beats x0, and if it does not fail. More find more basins.
GOOD_DRAW, WORKING_DRAW = 3, 0.7
LATE_SAMPLE_SHARE = 0.5  # of the evaluations after the hypercube, while no other point has improved on x0
REACH_FACTOR, REACH_LEVELS = 3.0, 12  # by which steps round the best point shrink, and how often before they start over
MUCH_SHORTER = 2.5  # the least ratio of two steps' lengths, for their slopes to be compared
LIKE_SLOPES = (0.5, 1.5)  # the longer step's slope over the shorter's. Below lies a plateau, and above an overshoot

# --- Its candidates

# By the number of objectives: the candidates in a generation on the model, and the generations for each evaluation.
# More follow the model more greedily, also into its errors, and take longer.
BROODS, BROOD_PARENTS = {1: (150, 1), 2: (60, 4), 3: (60, 3), 4: (60, 2)}, 12
CLIPPED_SHARE = 0.15  # of the children that leave the box are put on its edge, where real optima often lie
FEWEST_CANDIDATES = 4  # when there is no time to think
MOST_BRED_AT_ONCE = 16  # breeding many at once is cheap, and they miss the results that come meanwhile
P_BEST_DIVISOR = 5  # "the best" are a fifth of the population. Fewer converge sooner, also to the wrong place
F_RANGE = (0.3, 0.9)  # wide, so that the model has short and long steps to choose from
CR_CHOICES = (0.2, 0.9, 1.0)  # low suits variables that act alone, and high those that act together
BEST_PARENT_SHARE = 0.5  # of the crossovers are with one of the best, and the rest with anyone
DISCRETE_KICKS = 0.5  # discrete variables changed at random in a candidate. More explore, and spoil good candidates

# --- Its restarts. Each rule trades the last digits of one basin for a look at another

RESTART_CHECKS, LEAST_CHECK_INTERVAL = 4, 5  # in each generation; results between them
COLLAPSED = 1e-11  # the extent of the best members, at which they are one point
AGREEMENT = 2e-12  # the relative spread of their values, at which they are one value
PLATEAU = 1e-4  # the extent below which equal values are a minimum, and no plateau
SETTLED, HOPELESS = 0.2, 0.1  # an extent, and a spread over the gap to an earlier start: this basin is no better
PATIENCE = (30, 3, 5)  # results without a gain, for each variable, member and worker

# --- The archive

NICHE_SPACING, MOST_NICHES, NICHE_WIDENING = 0.005, 400, 1.3  # more points see finer basins, and cost their square
LATEST_KEPT = 500  # results that have no role. A fit's descent needs five for each variable
FAILURES_KEPT = 300  # each costs a distance for every candidate
INHERITED_SPACING = 0.02  # on some axis, between any two that are kept. Less polishes sooner, and is slower to move on
FARTHEST_OBSERVED = 100  # from the middle. A result beyond a narrowed space would only bend its model from further out

# --- Corners of the box. Wider zones waste less on a minimum in a corner, and blur one that is just beside it

ON_BOUND = 2e-8  # the model's minimum is found no more exactly than this
CORNER_ZONE, CORNER_SPACING = 1e-4, 1e-6
CORNER_REACHED = 3 * CORNER_SPACING

# --- The local model

POINTS_PER_TERM = 1.5  # of a full quadratic. More make the fit surer, and cost their cube
FEWEST_POINTS, MOST_POINTS = 80, 650
POINTS_IF_DIAGONAL, POINTS_IF_NOISY = 400, 250
FEWEST_RESULTS = 5  # for any fit
FEATURES_PER_REFIT, POINTS_PER_REFIT, LONGEST_REFIT = 5, 60, 40  # results between fits: a staler model, or more time
MOST_ROTATED = 40  # features. With more, a full metric costs too much, and has too few points to learn from
MOST_ONE_HOT = 32  # options. A choice with more stays one number, which gives them a false order
MOST_CONSTRAINTS, MOST_PIECES = 30, 24  # the second for each quantity. Each costs a solve in every fit
PIECE_OFFSET = 0.03  # of the lowest piece's depth, before their logarithm is taken
# Members rank as feasible below this quantile of the latest violations. While none is, only for this share of the run.
LENIENT_QUANTILE, LENIENT_SHARE = 0.25, 0.6
OPTIMISM, OPTIMISM_IF_NOISY = 1.0, 3.0  # kappa in the lower confidence bound: exploring against descending
PESSIMISM_IF_NOISY = 1.0  # deviations added when the model ranks the population, so that luck does not lead it
MARGIN_IF_NOISY = 1.0  # typical errors inside each limit, likewise. With none, few designs are surely feasible
TYPICAL_ERROR_QUANTILE = 0.25  # of the leave-one-out errors. Low, since the far points' errors do not matter
WARP_OFFSET_QUANTILE, ROOT_OFFSET_DIVISOR = 0.1, 10  # a smaller offset sharpens the minimum, and magnifies noise there
FAILURE_REACH = 1.3  # a failure repels from this much further than a success attracts. More stays off an edge's optimum
PENALTY_GAP = 1e6  # values beyond a jump of this factor are penalties, and count as failures

# The kernel's length scale, quadratic weight and noise variance, in the model's lengths.
FIRST_HYPERPARAMETERS, FIRST_HYPERPARAMETERS_IF_NOISY = (2, 0.3, 1e-11), (2, 1, 0.05)
LEAST_HYPERPARAMETERS, MOST_HYPERPARAMETERS = (0.3, 1e-4, 1e-11), (10, 1e6, 10)
HYPERPARAMETER_STEP = 0.3  # the most, in their logarithms, for each fit. More adapts sooner, and jitters
HYPERPARAMETER_GRADIENTS = (4, 3, 3)  # at which the step is three quarters of that

COVARIANCE_RATE = 0.1  # the weight of the population's shape now. More turns with a bent valley, and is noisier
METRIC_STEP, METRIC_GRADIENT = 0.2, 12  # as for the hyperparameters
MATERN_EMPHASIS = 2.0  # in the metric's gradient, against the quadratic. 1 is exact, but the steps were tuned with 2
FORGETTING = 0.03  # pulls the learnt metric back to the population's, so that old valleys do not mislead
DISCRETE_WIDTH_DIVISOR = 4  # a discrete variable on which all agree still has a deviation of a step over this

# --- The trust region, in which the model's own minimum is tried

WIDEST_RADIUS = 5.0  # in radii of the population. More outruns DE on a slope, and trusts the model further out
LOG_RADIUS_RANGE = (-1.5, 0)  # a random share of that, which saves adapting it
LOG10_MARGIN_RANGE = (-2, 0)  # typical errors kept inside a constraint: fewer infeasible points, or a closer approach
WAY_TO_BOUND = (0.3, 1.1)  # the share of it that a step may go is drawn from these. Less is slower to reach a corner
LOCAL_NEIGHBOUR = 5  # for a local aim of a front, the widest radius is the distance to this neighbour
PENDING_REACH = 0.3  # of the step. A pending point this near already tests it
SHORTEST_STEP = 1e-7  # of the radius
SLSQP_STEPS, SLSQP_TOLERANCE = 25, 1e-6  # a closer minimum of the model, or less time
CURVATURE_PROBE = 0.1  # of the radius
RULE_REACH = 10.0  # radii. A rule that seems further is left out, and one that is curved may be nearer than it seems
LINE_SEARCH_POINTS, SHORTEST_LINE_STEP = 24, 1e-3  # where the metric is diagonal

# --- Wide steps

WIDE_RESULTS_PER_FEATURE, MOST_WIDE_RESULTS = 3, 300  # after which they end. Later ones lose to the local model's
WIDE_PRIOR, WIDE_FITS = ((1, 0.03, 0.03), (1, 1, 1.5, 4), 1), 12  # as in surrogate/relevance.py
WIDE_OFFSET, WIDE_OPTIMISM = 0.1, (0.3, 2)  # added to the heights before their logarithm; kappa is drawn from these
WIDE_PARENTS, WIDE_STEPS = 4, (0.1, 0.5)  # of the mutants; the deviation of a change is drawn from these
WIDE_CHANGES, IDLE_CHANCE = 2.5, 0.2  # variables changed by their relevance, and the chance of a change regardless

# --- Rules. More of each finds a smaller region, or spreads points more evenly, and takes longer to refuse a void one

WALKERS = 256  # allowed points that are kept, to draw others from
PATIENT_DRAWS = 25_000  # in few variables, before dearer means are tried
DRAWS_PER_SAMPLE = 50  # a region that is a smaller share of the cube than one in this many is walked through
SPREADING_STEPS, MOST_SPREADING_STEPS, SAMPLE_STEPS = 15, 180, 8  # of a walk: at first for each variable, and later
RETREATS = 8  # random cuts of a step that leaves the region, after which it is not taken
REBREEDINGS = 10  # of a forbidden child of DE or BGA, before it retreats: a retreat ends close to its parent
PROJECTION_STEPS, PROJECTION_REACH = 25, 1e6  # a rule that is this much further away than the worst has no say
RULE_POPULATION, RULE_GENERATIONS = 50, 600  # of the DE that looks for an allowed point
LAST_SEARCHES = 8  # by that DE, before a run ends for want of a new point
PROJECTED_NUMBERS, EVOLVED_NUMBERS = 1000, 1_000_000  # points times variables, for which each means is tried

# --- Jumps between basins

STAGNATION = 10  # results without a gain, before a jump. Fewer find separable basins sooner, and waste more elsewhere
MOST_JUMP_VARIABLES = 40  # with more, there are too few results for each variable's curve
SHORTEST_JUMP, JUMP_DEVIATIONS = 0.03, 0.5  # a jump is longer than both. What is nearer, the population finds itself
LEAST_JUMP_INTERVAL, JUMP_INTERVAL_SHARE = 10, 0.06  # results between fits: at least, and as a share of the niches
JUMP_POINTS_PER_VARIABLE = 4  # before the first fit
CUTOFFS, MOST_WAVES, WAVES_PER_CUTOFF = (4, 16, 64), 128, 4  # half waves across the box: finer basins, or more time
SPECTRAL_DECAY = 3.0  # that of a Matern 5/2 process
ADDITIVE_NOISES = (1e-4, 1e-2, 0.3)  # the share that interactions between variables may take
TREND_VARIANCE, LEVEL_VARIANCE = 10.0, 100.0  # of the parabola and of the constant, against 1 for all waves
TRUSTED_ERROR = 0.9  # the leave-one-out error over the values' spread. More jumps oftener, and oftener in vain

# --- Exploration. Tune on the synthetic families of benchmarks/basin_problems.py, and not on the classical problems

MOST_EXPLORED_VARIABLES = 8  # with more, a restart finds a basin sooner
EXPLORING_SHARE, OPEN_ENDED_SHARE = 0.9, 0.5  # of the evaluations: at most, and while polishing with no known budget
EXPLORING_PATIENCE = 60  # asks for each variable without a find, after which their share fades and restarts get more
USEFUL_WORKERS = 0.7  # for each variable, to a descent. Fewer explore sooner, and slow the descent
HOME_EXTENT, POLISHED = 0.1, 1e-4  # the extents of the best members at which a population has settled, and is polished
HOME_MOVE = 0.02  # a best that moves further is still travelling
ROUGH_SETTLING = 4  # results at home for each term of a quadratic, after which a rough population has settled
POLISH_PER_TERM, POLISH_PER_WORKER = 1.0, 1.5  # evaluations kept for the end, the first for each variable too
LOCAL_MEMBERS = 1.5  # for each variable, in the population that takes over a find
HILL_TESTS, HILL_SPACING = 8, 0.25  # more tell more surely that there is one basin; for the root of each variable
LEAST_NICHES_PER_VARIABLE = 8  # before it begins
HEIGHT_QUANTILE = 0.9  # of the niches' values, above which all are alike
LOCAL_STEP_SHARE = 0.4  # of its steps. The rest fill gaps
CLOUD, CLOUD_ROUNDS = 100, 2  # candidates at a time, and the times that they are drawn again round the best

RESOLVED_RADIUS = 0.015  # for the root of each variable. A leader with neighbours this near is at its basin's floor
LEAST_STEEPNESS = 0.002  # of its height. More gives up on plains sooner, and on the rims of narrow wells
HEIGHT_OFFSET = 0.05  # less favours the lowest basins more
BUSY_RADIUS, BUSY_DISCOUNT = 1.2, 0.25  # each pending point within so many radii makes a leader less promising
KNOWN_CLEARANCE, PENDING_CLEARANCE = 0.05, 0.25  # of the radius, that a local step keeps from such points
LEADER_POINTS, LEADER_HYPERPARAMETERS, LEADER_OPTIMISM = (15, 150), (1, 0.3, 1e-6), 0.5  # of its model, which is fixed

GAP_CANDIDATES, GAP_STEPS = 200, (0.03, 0.3)  # from anywhere, and as many at such a deviation from the niches
GAP_GREED = 1.5  # the most by which a height of 1 lowers the logarithm of a gap's worth. More stays near known basins
INNER_SHARE, EDGE_FACTOR = 0.75, 3  # of those steps take a gap to be no wider than so many times its way to the edge

# --- Ripples, and roughness. A spread is that of the population's values

FEWEST_RUGGED_VARIABLES = 5  # with fewer, exploration tells ripples apart, which beats smoothing over them
STUCK_PER_VARIABLE = 4  # results without a gain, before a hill test. Fewer mistake a bent valley for ripples
HILL_INTERVAL, HILL_RANK = 10, 4  # asks between such tests, and the member at their far end
RUGGED_FALL = 100  # of the spread, after which the model no longer smooths over ripples
INSPECTED_RESULTS, FEWEST_INSPECTED = 40, 8  # the best, whose digits are read. Fewer values could be round by chance
LINE_POINTS, LINE_SPACING, LINE_RANK = 7, 1e-3, 5  # a share of the way from this member to the best
SHORTEST_LINE_SPAN = 1e-6  # a shorter way would show the rounding of doubles
TELLING_SHARE = 0.01  # of the spread. A first step that changes the value by less clears the objective
LEAST_JITTER = 0.04  # of the values' range on the line, that a parabola leaves unexplained
SPREAD_FALL = 3  # between lines. Less finds roughness sooner, and costs a smooth objective more evaluations
ROUGH_SPREAD = 100  # levels of roughness, below which the model smooths

# --- Several objectives. Tune on bbob-biobj's instances 1 to 3 only. Losses are scaled, from 0 to 1 on the front

FRONT_KEPT = 300  # of the best results, at least. More keep a finer front, and each ask costs more
SMALLEST_FRONT = 5  # that sets the scale by itself. A smaller one is joined by the next best
LEAST_HYPERVOLUME_GAIN = 2e-3  # that counts as progress. More restarts sooner, and leaves a coarser front
LEAST_TRADE = 0.02  # an end that gains less than this for what it gives up is left out of the scale

END_SHARE, LOCAL_SHARE = 0.2, 0.5  # of the aims
LOCAL_FROM, LOCAL_FROM_EACH = 0.35, (20, 175)  # of the plan, and for each variable. Later polishes a better ripple
END_WEIGHT = 0.02  # of the other objectives at an end, so that it does not give them up for nothing
SUM_WEIGHT = 0.05  # likewise, beside the Chebyshev distance
GAIN_REFERENCE = 1.7  # from which a gain is measured. Further out credits the ends with more

# The members whose mean is a model's centre, and its points over those for one objective. More smooth more.
WIDE_FOCUS, LOCAL_FOCUS = (8, 1.6), (1, 0.5)
FIRST_HYPERPARAMETERS_OF_FRONTS = (2, 0.3, 1e-3)
FRONT_FORGETTING = 0.07  # more than for one objective, since each fit looks elsewhere
RAYS = 64  # more see finer gaps in the front, and take longer
REFERENCE_MARGINS = (0.1, 0.5)  # beyond the front's worst. More extends the front, and less fills it

# --- Descents of a fit

MOST_FITTED_VARIABLES = 100  # real ones. A step costs their cube
AXIS_STEP = 0.03  # at a descent's start. Shorter gives a truer slope, and more of the noise
NEIGHBOURS_PER_VARIABLE = 5  # in the model. More teach it more curvature, and cost their cube
LENGTHS, USUAL_LENGTH, LENGTH_PRIOR = (0.02, 0.06, 0.2, 0.6, 2, 6), 0.5, 0.3  # over which a residual is far from linear
MIXES = (1, 0.03, 1e-3)  # how much the variables interact
NOISE_SHARES = (0, 1e-3, 0.03, 0.3)  # of the distance to the near points
CAUTIONS = (0.3, 3)  # the weight of the model's doubt is drawn from these, so that steps have several lengths
FIT_SLSQP_STEPS, FIT_SLSQP_TOLERANCES = 40, (1e-10, 1e-3)  # a closer minimum of the model, or less time
FIT_PRECISION = 1e-6  # that tolerance, over the sum of squares that a step is expected to leave
FAILED_REACH = 0.5  # of a step. It is halved while a failure is this near to its end
MISSES_PER_WORKER = 2  # results without a gain, after which every other step is to teach the model
DIRECTIONS, SCATTER_SHARES, LEAST_STRIDE_SHARE = 40, (0.2, 1), 0.1  # such a step: its options, and its length
WINDOW_PER_VARIABLE, WINDOW_PER_WORKER = 4, 3  # the results over which a descent's gain is judged
BRISK_GAIN, LEAST_GAIN = 0.05, 1e-6  # with less the leading descent shares the workers with DE, and ends
HOPEFUL_GAIN = 0.3  # of its gap to the best, or any other descent ends. More tries more basins, and less deeply
DESCENT_SHARE, LOSING_SHARE = 0.5, 0.15  # of the evaluations: as a rule, and while DE has the best result
SEEDS_PER_VARIABLE, SEEDS_KEPT = 2, 50  # results of DE before a descent starts from one, and the most that wait
BASIN_RADIUS = 0.2  # for each variable. A seed this near to an earlier descent would only repeat it
CLEAR_LEAD = 0.01  # unless it is better by this share

# --- The standard errors of a fit

SHORTEST_TELLING_STEP, TELLING_SPACING = 1e-4, 0.2  # shorter ones show rounding; the spacing is a share of the step
UNSURE_SLOPES = 0.05  # their relative error, beyond which nothing is claimed
SLOPE_DEVIATIONS = 3.0  # a slope that is within this many errors of zero counts as none
LEAST_SCATTER = 1e-6  # of the slopes. Data that are fitted exactly would otherwise pin down anything
LOOSE_ERROR = 0.2  # a tenth of a variable's range. With a larger standard error it is not pinned down

# --- Cases and fidelities. Tune on TUNING of benchmarks/part_problems.py only. Costs are in true evaluations

FIRST_COMPLETE = 2  # designs that get every part, so that each has a model. More leave less for the search
# A design gets another case if it has this chance to be the best, and the case could move it by this share of the
# spread of the SPREAD_RANK best. Less of either gives fewer designs, with surer estimates.
HOPEFUL, TELLING_DOUBT, SPREAD_RANK = 0.25, 0.25, 8
FAILURE_DOUBT, DAMNING_FAILURES = 2.0, 3  # what a sure failure adds to a doubt; failures nearer than any success
SCOUTED_CASES_EXPONENT, CHEAPEST_SCOUTING = 0.4, 0.02  # cheaper scouting would keep the workers waiting for the master
# Of the spending, at the start of the budget and at its end. The second is for fronts too. More keeps the answer
# fresher and the estimates truer, and leaves less to scout with.
CONFIRMING_SHARES, CONFIRMING_SHARES_IF_COARSE = (0.15, 0.15), (0.15, 0.85)
CROWDED = 0.02  # a coarse design this near another shows that scouting has converged, and earns the last share
CANDIDATES, LIKELY = 40, 0.4  # that are weighed for confirming; the chance to win at which cases run side by side
LOST_SHARE = 0.25  # of the confirmations under way, that are taken to miss the deadline. More repeat each other
# The last stretch only confirms. It is so many durations of an evaluation, and more with cases, or so many designs.
LAST_ROUNDS, LAST_ROUNDS_PER_DOUBLING, LAST_DESIGNS = 1.1, 0.45, 2
RACE_SAMPLES, DOUBT_SAMPLES, ERROR_RANK = 48, 12, 8  # more give surer odds, and take longer
DESIGNS_KEPT, COMPLETED_FIRST = 300, 20  # by a race, at least; the best of a race that another search completes
RACING_LAG, MOST_RETRACED = 1.5, 5000  # as LAG_PER_WORKER; evaluations that a reproducible run thinks through again

BURDEN_OF_TRUTH, SWITCHING_MARGIN = 0.85, 0.05  # below 1, since scouting coarsely has costs that the sum leaves out
TRUSTING_PAIRS = 2  # imagined designs at which a fidelity was right. Fewer drop a bad one sooner, and a good one too
PROBATION = 15  # designs' worth, after which the budget counts as half spent. So a bad fidelity is soon found out
TRIAL_COST, TRIAL_PAIRS = 0.75, (4, 15)  # for judging a fidelity that does not scout

PART_POINTS, MOST_PARENTS = 80, 3  # of each part's model
PART_REFIT_INTERVAL, DESIGNS_PER_REFIT = 3, 50  # results between fits: at least, and one for so many designs
MOST_READINGS, LARGEST_READING = 3000, 1e100  # in all cases together; in size
FIRST_PART_HYPERPARAMETERS = 3, 0.3, 1e-6
# A mesh's error must be extrapolated from the coarse optimum to the true one, so its model stays wide.
NARROWEST_CASE_MODEL, NARROWEST_MESH_MODEL = 1e-6, 1.0
PART_BEND, FEWEST_TO_FLATTEN = 0.5, 6  # of a reading's median size, beyond which arcsinh flattens it
SLOPE_PRIOR = 2.0  # more keeps a part like its first parent for longer
FIRST_DOUBT, UNSEEN_DOUBT = 0.5, 0.3  # as shares of a reading: after one result of its part, and before any

# --- The recommendation of a noisy or rough run

FEWEST_SMOOTHED, MOST_SMOOTHED = 20, 300  # trials. More average out more noise, and cost their cube
MOST_LUCK = 5  # levels of jitter, by which a recommended value may be worse than the best one
SHORTLIST, SHORTLIST_PER_WORKER = 20, 5  # a study's folders, kept and sent. More allow a better pick, and take room
SHORTLIST_AFTER_PRUNING = 15  # fewer make room for longer
FRONT_SHORTLIST = 4  # times as many, for a front
# The shares of the trials that are smoothed, without and with a noisy limit. The farthest would bend the model.
SMOOTHED_SHARE, CONTESTED_SHARE = 0.75, 0.9
SURE_MARGIN = 2.5  # standard errors inside a noisy limit. More is safer, and gives up more of the objective
SURE_OF_STATISTICS = 0.5  # likewise inside a limit on a statistic, which the search has aimed further inside
EXACT_LIMIT = 2e-3  # a limit whose noise is a smaller share of its usual excess is taken as measured
WIDE_GAP, CERTAIN_GAP = 3, 1e4  # below a likely and a certain penalty, in spans of all the values under the gap
FEWEST_UNPENALISED, STREWN_SHARE = 5, 0.5  # the share is of the ordinary neighbours that chance would give a penalty
LOG_OFFSET_QUANTILES, SKEWED = (0.1, 0.5), 0.25  # of the heights. A logarithm is tried where one is below this share
WARP_EVIDENCE = 5  # in log likelihood, that a logarithm must gain, since its estimates are less exact
REPLICATED_SHARE, MOST_REPLICATIONS = 0.15, 60  # of the budget. More give a surer value of a worse design
MOST_REPEATS = 0.2  # of the budget. A run that has so many begins no further stage of replication
CONTENDERS = (1, 2, 4)  # in each stage of replication, from the last to the first
SEED_EVIDENCE = 2  # in log likelihood, that a model must gain by letting the results of a seed share their luck
ERROR_OF_FUN = 1.35  # over the model's own, which leaves out the doubt in its parameters, and that the best is picked
FEWEST_SEARCHED = 2  # results for each variable, and one more, below which a search is said to have hardly run
SMOOTHING_FITS, SMOOTHING_STEP, SMOOTHING_GAIN = 12, 0.7, 3  # bolder than a search's, as there is no earlier fit

# --- The model of a whole run, for predictions. Its costs grow with the cube of its points

SURFACE_POINTS, SURFACE_CANDIDATES = 1000, 5000  # that are fitted, and that those are picked from
LEARNT_PER_FEATURE, LEARNT_POINTS = 15, (250, 400)  # the fewer points from which the parameters are learnt
SURFACE_PRIOR = (1, 1, 1e-3), (2, 5, 5, 3)  # as in surrogate/relevance.py. Smaller deviations suit fewer points
SURFACE_BOUNDS = ((0.02, 100), (1e-6, 1e3), (1e-9, 1e3), (1e-6, 1e3))
SURFACE_STEPS, SURFACE_TOLERANCE = 50, 1e-5
FOLDS, MOST_RELEARNT = 10, 100  # points, beyond which the parameters hardly depend on any one fold
SURFACE_PROBES, CROWD_RADIUS = 200, 0.5  # of the usual gap from anywhere to the data. More gives a more cautious error
LEARNT_SPACING, FITTED_SPACING = 0.25, 0.03  # likewise. With less, a crowd's detail shapes the whole model
LOG_HANDICAP = 3.0  # by which the logarithm's likelihood must be the greater
LOG_REACH = 1.0  # above the greatest logarithm seen, from where it is continued in a straight line
REACH_QUANTILE, REACH, RANGE_MARGIN = 0.9, 1.5, 0.1  # what is not far: by the gaps between crowds, and by each range
THIN, LEAST_MARGIN = 0.05, 1e-4  # a spread, of the widest, along which the range counts too; and for rounded inputs
LEAST_EXPLAINED, FEWEST_TRUSTED = 0.8, 10  # the share of the variance, and the crowds, that a trusted model has
LEAST_ERROR_SCALE = 0.2  # to which cross-validation may shrink the errors that a process expects
CORRECTING_NEIGHBOURS, CORRECTING_NUGGETS = 20, (1e-7, 0.01, 0.3, 10)  # of a prediction near a crowd
NEGLIGIBLE_RESIDUAL = 0.1  # of a prediction's error. Neighbours that have no greater one do not correct it
CURVE_COMPONENTS = 4  # principal ones, from which the parameters of a curve's model are learnt
SOBOL_POINTS, SOBOL_WORK = (256, 4096), 2e7  # in each of Saltelli's samples, and kernel entries for all of them
HIGHEST_DEGREE, MOST_POLYNOMIALS, MOST_CHOSEN_POLYNOMIALS = 12, 500, 50  # of a sparse polynomial's terms
FEW_FEATURES, MOST_POLYNOMIAL_FEATURES = 4, 16  # with which three interact at any degree, and with which one is tried
POLYNOMIAL_REACH, WELL_EXPLAINED = 1.1, 0.998  # beyond which it is held level; with which kriging needs no such rival
LARGEST_INDEX_ERROR = 0.06  # with which the indices are trusted
MISSED_SHARE = 0.3  # of the variance that a model leaves unexplained, which counts as an error of each index

# --- Statistics of what is built: the model

FEWEST_MODELLED, MOST_MEASUREMENTS, MOST_LEARNT = 3, 300, 120  # results. The last are those that set its parameters
FOCUS = 0.03  # of the cube. Within this distance of a design, the results that are chosen lie evenly
RELEARNING = 1.2  # by which the results grow before the parameters are learnt again
FEATURE_REACH = 3  # standard deviations of an input, which count as its range
DOUBT = 1.3  # by which the process's own errors are multiplied, since its parameters are not known either
MOST_LEADERS, LEADING_SHARE = 12, 0.1  # of a curve's entries, and of its range by which they may be below its top
# Entries that differ by less than this share, as on the two faces of a beam, are modelled once: at a design, and more
# for each unit of distance from it.
SAME_ENTRY, LENIENCE = 1e-4, 0.02
UNLIKE_ENTRIES = 0.1  # by which the ratio of two entries must vary, for the lesser to be modelled though it never leads

# --- Statistics of what is built: the draws

SCREENING_DRAWS, SEARCH_DRAWS, ROUND_DRAWS, FINE_DRAWS = 64, 256, 1024, 8192
BATCHES = 8  # of the draws, whose differences show their error
BLUR, BLUR_POWER = 6.0, 0.65  # 0.4 standard deviations for the fewest draws, and 0.02 for the most
MOST_AXES, FIRST_REACH, TAIL_STEPS = 8, 3.0, 4  # from which, and how, a tail's likeliest points are looked for
EXTREMES_SHARE = 0.4  # of the budget, after which a search tries each input's extremes at its best design
EXTREME_SCORE, APART = 3.2, 0.4  # at which each input is tried; the share of that within which it has been
SAME_CENTRE, PLAIN_SHARE = 0.7, 0.25  # of those points; and of the draws that go elsewhere, in case one was missed

# --- Statistics of what is built: the search. Shares are of each quantity's range over the candidates

FIRST_SAMPLES, FIRST_SHARE = (2, 2), 0.35  # for each input and beyond that, but no more than this share of the budget
SAME_NOMINAL = 1e-3  # in the cube. A nominal design this near the last one is evaluated only at the end
ROBUST_CANDIDATES, SAME_DESIGN = 128, 0.1  # that are screened, and the distance in the cube that makes another design
DESCENT_STEPS, DESCENT_TOLERANCE, RULE_MARGIN = 20, 1e-6, 1e-6
WIDEST_EXCESS, WIDEST_SCORE = 1.0, 8.0  # that count as the range of a relative excess, and of a chance's score
REDESCENTS = 3  # at most, while a descent ends far from where its draws were suited to
SLACK = 2e-3  # by which a descent may miss a limit
LUCK = 2.0  # standard errors by which a challenger may be favoured. More explores more
SAFETY, LEAST_SAFETY, MOST_SAFETY = 1.5, 1e-4, 0.1  # errors, and shares, by which a nominal design is inside a limit
CAUTIOUS_DESCENTS = 2
NEAR_LIMIT, LEAST_STAKE = 3.0, 0.05  # errors within which a limit matters, and the share of the worst doubt that does
NEGLIGIBLE_ERROR = 1e-4  # a relative error, or one in a chance's score, that is not worth another evaluation
CHEBYSHEV_SHARPNESS = 30
# A nominal design is evaluated in case the run is stopped: after this share of the trials, and so many for each case.
NOMINAL_GAP, LEAST_NOMINAL_GAP = 0.3, 5
LAST_ROUNDS_OF_SAMPLES = 3  # before a deadline, in which nominal designs are evaluated often
TRIALS_PER_SAMPLE, MOST_UNANSWERED = 25, 64  # that a round has at least one sample for; pending or failed ones heeded
WEIGHTS_CYCLE, MOST_SCREENED = 21, 500  # rounds until a front's ends are looked at again; of a run's latest designs
LOOKED_BACK = 4  # samples, whose effect on a check's figures counts as an error
CHANCE_ERROR, SPREAD_ERROR = 0.03, 0.03  # with which a check is content: of a chance's score, and of a deviation
CHECKED_DESIGNS, CHECKED_MEMBERS = 4, 60  # the latest and the most promising, whose statistics are worked out in full

# --- Thinking time, and batches

IDLE_SHARE = 0.1  # of an evaluation's time, that its worker may wait while the search thinks
MASTER_SHARE = 0.5  # of the master's time, beyond which workers queue for it
LEAST_EFFORT, LEAST_MODELLING_EFFORT = 0.002, 0.02  # below the second there is no model: more, blinder evaluations
EFFORT_DAMPING, LARGEST_EFFORT_RISE = 0.7, 2.0  # following the measured cost quickly, or steadily
POINTS_EFFORT_EXPONENT = 0.25  # a fit's size falls slowly with effort, since fitting less often is the cheaper saving
DURATION_MEMORY = 100  # evaluations in the mean duration
TIMED_ASKS, TIMED_SECONDS = 32, 0.05  # enough to measure the cost of an ask
NOTICEABLE_SHARE = 1 / 300  # of an evaluation. Beyond it the search thinks ahead, and misses the latest result
QUICK_ASK = 3e-4  # seconds. A search that takes longer gains nothing from batches, and loses feedback
BATCH_SECONDS, LARGEST_BATCH = 0.05, 32  # fewer calls to Ray, or fresher results
IN_FLIGHT_SHARE = 1 / 16  # of the results so far, so that a short run is not searched blind
LAG_PER_WORKER = 3  # in a reproducible run: less waiting for a slow evaluation, or fresher results
CHECKPOINT_INTERVAL = 64  # asks. Fewer resume sooner, and write more

# Pruning (algorithms/forecast.py, engine/pruning.py)

FEWEST_CURVES, MOST_CURVES = 3, 90  # complete ones: before anything is pruned, and that are remembered
# An evaluation that has just begun is pruned if its chance to win is below the first, and below the second times that
# of a design of which nothing is known. Higher values prune more winners.
LEAST_CHANCE, LEAST_RELATIVE_CHANCE = 0.1, 0.7
REVISED_FORECASTS, REVISION_GROWTH = 100, 1.2  # the latest so many, when the complete curves have grown by this ratio
# Counts of reported steps. Judging at every one would cost the master more, and give bad luck too many tries.
JUDGED_STEPS = frozenset([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 51, *range(64, 2048, 8)])
FORECAST_BEND = 0.5  # the quantile of the distances from the best, beyond which values count by their logarithm
FORECAST_SLOPES, FORECAST_SLOPE_DOUBTS = (0.0, 0.5), (0.4, 1.0)  # the prior of b and c
FORECAST_FIRST_DOUBT = 0.2  # one imagined error, as a share of what was usually still to come
FORECAST_SAMPLES = 400
DOUBT_AS_NOISE = 0.03  # the local model's noise at a forecast that is wholly in doubt, over its signal's variance

# An Optuna study is expected to have so many trials, and so many times as many whenever it outlasts that.
SHORTEST_STUDY, STUDY_GROWTH = 30, 2.0
