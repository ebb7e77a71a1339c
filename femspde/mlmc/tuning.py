"""Every number that the statistics are tuned by, with its reason.

Those under "Truth" decide whether the error bar holds, and benchmarks/validation.py and benchmarks/random_problems.py
check them. Those under "Speed" change only the cost. Work is counted in about nanoseconds on one core.
"""

# Truth

# Independent scramblings of the Sobol points, and the fewest samples of a term. A variance from 32 is good to 25%.
# With 8, a run that stops once they agree has up to three times the error that it states.
REPLICATES = 32
# A bias is less certain than a variance. It may be this many times its estimate, and the true RMSE is then still
# within the second number times the one asked for.
BIAS_DOUBT, WORST_CASE = 1.3, 1.15
# A mean differs from zero once it is this many standard errors away, which chance does once in 370 times.
DISTINCT = 3.0
# A variance is trusted to 20% once a term has this many samples for each unit of its kurtosis.
SAMPLES_PER_KURTOSIS = 24
# The base of a quantity that can jump gets so many samples, which show an event of 1e-4 in 24 runs of 25.
RARE_SAMPLES = 2**15
# The decay along an axis is fitted to this many last means: the fewest that show a rate and its change twice.
WINDOW = 4
# The share by which the last mean may miss a steady decay. It is 2.5 times as much on each level further down,
# about as fast as the next term of an expansion in h grows.
SCATTER, SCATTER_GROWTH = 0.05, 2.5
# The slowest decay that is told from none, as the factor a level. The tail is then six times the last mean.
SLOWEST_RATIO = 0.85
# The weight of a decay slower than theory expects. It then counts only where the means show it.
UNEXPECTED = 0.01
# Extrapolation is earned if the last mean lies within this share of its prediction: less than half the way from one
# whole order to the next.
EARNED = 0.35
# Means below this share of the tolerance cannot add up to a bias, even if they doubled for ten more levels.
NEGLIGIBLE = 1e-4
# A relative tolerance gives up on a value whose error is this share of the quantity's spread: a million samples.
RESOLUTION = 1e-3
# Means below this share of the value are rounding: about the root of a million steps, times double precision.
ROUNDING = 1e-13
# A blow-up is the same on a finer level if it comes between these multiples of its time. An unstable step blows up
# after a fixed number of steps, so four times as soon with the next steps, or else much later as it nears stability.
SOONER, LATER = 0.5, 1.25
# A sum is refused if one level's two roles differ by so many standard errors, which chance does once in a million.
TELESCOPING_LIMIT = 5.0
# Above this kurtosis Giles (Acta Numerica 24, 2015) warns that a few samples carry the variance.
HIGH_KURTOSIS = 100.0
# The error is unknown while fewer samples than this carry the variance: with 4, it is known to a factor of about 1.5.
FEWEST_CARRIERS = 4
# An audit's gap counts from so many standard errors. Chance gets there once in 80 runs, and costs only further terms.
BY_CHANCE = 2.5
# An audit that shows a bias of this share of the tolerance has its terms join the sum. A smaller one only counts.
DISPUTED = 0.5
# An audit is as fine as this share of the run's work allows, or else the second, which no user notices.
AUDIT_SHARE, LEAST_AUDIT_WORK = 0.15, 5e7
# It goes at most so many levels beyond the sum. Each mesh costs some milliseconds of Python that are not counted.
MOST_AUDIT_LEVELS = 4
# An audit gets more samples while its gap could be so many times the tolerance. Even a short run spends the second
# number on that, which is about a second.
UNSETTLED, SETTLING_WORK = 2.0, 1e9

# Speed

# Each round aims at this share of the present error, so a stopped run is balanced and no round rests on a far guess.
STAGE = 0.4
# Work that is not worth a decision: about the time that Python takes for a round.
CHEAP_WORK = 1e7
# Work that is spent on evidence alone, such as a third mean on an axis: too little for a user to notice.
EVIDENCE_WORK = 1e8
# A level whose first samples cost more than this is not tried on a mere hope: that its means will start to decay,
# that its paths will stay finite, or that a value near zero will show.
PATIENCE_WORK = 2e10
# A choice is changed, or a term added ahead of need, if that alters the work by less than this share.
SMALL_CHANGE = 0.15
