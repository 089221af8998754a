"""Every number that the judge uses. An allowance is a multiple of `eps`, unless it says otherwise."""

# Floating point.
ROUNDING = 2e-15  # the relative error that storing a point and summing its terms can leave; not times eps
SUMMED_ROUNDING = 1e-13  # the same for the objective's error, which adds up every row and column
NEGLIGIBLE = 1e-16  # an objective this far below the data's own, and below 1, is zero; not times eps

# Iterates that have run away.
FURTHEST = 1e3  # beyond this multiple of the data's extent, a larger point gets no larger allowance
MOST_ROUNDING = 1e3  # if rounding would multiply a row's allowance by more, the point cannot be judged

# Rows.
OWN_TERMS = 0.1  # the share of a row's terms, or of their root if they are large, that it is allowed
OWN_VALUE = 1e-3  # the share of a row's value: far out in a cone, nothing else is on its scale
LEAST_LENGTH = 1e-2  # a solution below this share of the data's size counts as zero
LARGE_ROW = 1e-4  # the share of its natural unit that a row is allowed, however large its coefficients

# A shifted point, whose size must not widen the constraints' allowance.
ABOVE_ARGUMENTS = 30.0  # its size counts up to this multiple of the arguments of the objective's terms
LEAST_BY_ARGUMENTS = 1e-6  # but for this share at least, since a fit may also be exact
ABOVE_SLACKS, LEAST_BY_SLACKS = 1e3, 1e-3  # the same for the slacks, which are often small by nature

# Columns.
BORROWED_SLOPE = 0.1  # a column whose own terms vanish gets this share of the objective's small slopes
SMALL_SLOPES = 0.25  # the quantile that counts as small, so that one huge weight hides no other

# The objective.
OBJECTIVE = 10.0  # its relative error adds up the residuals of all rows and columns
LEAST_ERROR = 100.0  # negligible objectives that it may be off by, however small it is; not times eps
CONDITIONING = 1e3  # how much further than its own curvature suggests a variable may have to move

# Nearly parallel columns.
REPAIR = 100.0  # the change in the slopes that makes the point exactly stationary; of second order in f
LEAST_BORNE_OUT = 1e-7  # of the small slopes; a shift of the variables can make the objective look smaller
MOST_COLUMNS = 200  # are examined together; the cost grows with their square
MOST_ENTRIES = 2e7  # of the dense copy of those columns
ALIGNED = 0.9  # among more columns than that, one with a lower cosine to a constant has no offset to hide in
SAFE_PIVOT = 1e-5  # above this, a Cholesky factor of unit columns is as good as a QR factor

# Subgradients.
SHORT_STEP = 1e-3  # the prox that tests one moves the point by this share of its size
SHORTER_STEP = 1e-6  # the same with no weak convexity, where a longer step could jump
NO_STEP = 1e100  # the τ for a zero subgradient of such a piece, which nothing gives a scale
ABOVE_GAMMA = 4.0  # τ over γ, so that the prox problem is well inside convexity
PROX_ERROR = 1e-10  # the relative accuracy of the least accurate prox; not times eps
SUBGRADIENT = 100.0  # the test is against a broken search, and must not fail a sound one on rounding

# The face at a nonconvex claim. None of the numbers for nonconvex claims is times eps.
WEAK = 1e-4  # a multiplier this close to letting go, beside the slopes around it, holds nothing back
FACE_STEP = 1e-4  # the prox that shows a curved face moves the point by this share of its size
STRAIGHT = 1e-6  # a prox Jacobian this close to 0 or 1 on each entry is that of a flat face
FORMED_ENTRIES = 2e5  # of a prox Jacobian; a larger one is used through its products

# Its curvature, scaled to a size of 1.
DENSE_UP_TO = 300  # free variables, for which a whole decomposition takes a few milliseconds
BY_PRODUCTS_UP_TO = 40  # the same where the Hessian must be formed from its products
FLAT = 1e-4  # less curvature than this may be the error of the point and its multipliers
FLATTEST = 1e-8  # flat directions are mixed as if they had at least this curvature
DEPENDENT = 1e-12  # the squared singular value, relative to the largest, below which held rows allow a move
LANCZOS_STEPS = (30, 150)  # the most, for the dearest products and for the cheapest
LANCZOS_WORK, PRODUCT_CALLS = 1e8, 5e5  # in between, the work of all steps; and of the calls in each
STIFF, SOFT = 1e10, 1e2  # what keeps a move on the face: in a factorisation, and in Lanczos's method

# The objective along a direction.
NOISE = 10.0  # a change must be this many times what a move in the last digits makes
LEAST_FALL = 1e-9  # the share of the objective that a way down must gain; more with a loose eps
LEAST_GAIN = 1e5  # and this many negligible objectives; near a flat minimum of zero, less is always to gain
ABOVE_TERMS = 10.0  # but never more than this multiple of the objective's terms
OFF_KINK = 1e-7  # a move by this share of the point's size is off a kink, to the point's own accuracy
NO_SCALE = 1e-32  # the gain that stands in where the objective and all its slopes are zero
TRUSTED = 100.0  # the quadratic model is tested where it rises by this many times the least visible change
RUNG, RUNGS = 16.0, 20  # the factor between step lengths, and the most that are climbed: 24 decades
DOUBLINGS = 8  # of the rungs by which a step is cut, after which it has underflowed
SUDDEN = RUNG**4  # a rise from nothing to this many visible changes in one rung may have stepped over a dip
HALVINGS = 14  # of that rung; the dip beside a plateau of exp may be a thousandth of the way to it
TURNS = 5  # directions that are tried in each space
MOST_FACES = 8  # that are examined, where bounds with no multiplier stand in the way of a direction
CORRECTIONS = 3  # Newton steps back to the floor of a curved valley
RESTORATIONS = 12  # Gauss–Newton steps back to the constraints
RESTORED = 1e-10  # the share of a step's violation that may be left
WELL_WITHIN = 1e-2  # or the share of its tolerance, if that is also as small beside the row's terms
SLOW, STALLED = 0.2, 0.7  # a step back that leaves these shares is followed by a new Jacobian, or is the last

# Certificates. None of these is times eps.
CUTS = (1e-3, 1e-5, 1e-7, 1e-10)  # entries this far below a certificate's largest may be noise
CANCELS = 1e-8  # what must be zero in a certificate is at most this share of its own terms
OUTSIDE = 1e-5  # a ray may leave a cone by this share of the distance that it goes down the objective
REACH = 10.0  # what is left of it must not matter within this multiple of the data's extent
FAR = 1e12  # a ray is followed to this multiple of the point's and the data's size
STRIDE = 1e3  # the factor between the distances at which the objective is taken along it
STRIDES = 5  # enough to tell a steady fall from one that levels off
STEADY = 0.99  # each stride's fall is at least this share of the last: a logarithm falls evenly
STEEP = 1e-7  # a linear fall below this share of the objective's own terms is noise in the direction
LOGARITHMIC = 10.0  # falls that grow by less than this come from no such noise
MOVING = 0.2  # entries of a ray below this share of its largest may only not have settled yet

# The cost of judging.
WORTH_GATHERING = 3e5  # with this much data, the columns of variables at zero are read only once
MOSTLY_ZERO = 0.25  # and only if at most this share of the variables is left
