"""Limits on what users may ask for. All are checked before anything of that size is allocated."""

FILE_BYTES = 1_000_000
DATA_BYTES = 1_000_000_000
SHEET_CELLS = 20_000_000  # that are empty, or that one merged range covers
VALUES = 200_000  # in one file, with its aliases expanded
NESTING = 12
SCENARIOS = 10_000
PERIODS = 200
CLUSTERS = 5_000
FIXED_CLUSTERS = 1_000  # each has a column of its own
STRATA = 100
SUBCLUSTERS = 200  # in one cluster
WARD_PERIODS = 1_500  # in one cluster, for a model with ward effects
COVARIATES = 30  # in a scenario file
BINARY_COVARIATES = 10  # of those; the truth averages over all their combinations
SUBGROUPS = 20  # levels
JACKKNIFED_CLUSTERS = 1_000  # each costs a fit
CELL_SIZE = 1_000_000
OBSERVATIONS = 10_000_000  # in one trial
TALLIED = 10**12  # people whom the rows of a table of frequencies stand for
DESIGN_ENTRIES = 30_000_000  # clusters × periods² × (interventions + 1)
GRID_CELLS = 20_000_000  # clusters × periods, summed over a grid's scenarios
REPLICATES = 1_000_000
RESAMPLES = 1_000_000
SEED = 2**64 - 1
MAGNITUDE = 1e30  # of any number
VARIANCE_RATIO = 1e8  # of any variance to the residual variance
PREDICTOR = 25  # of a log odds or a log rate
LINK_VARIANCE = 100  # of any random effect on that scale

SUMMARISE = "save the trial's table alone, with a row for each cluster-period if need be"


def most_clusters(periods: int, interventions: int) -> int:
    return min(CLUSTERS, DESIGN_ENTRIES // (periods**2 * (interventions + 1)))


EXPRESSION_LENGTH = 500  # characters, in one that derives a column
EXPRESSION_DEPTH = 20  # levels of nesting


IMPUTATIONS = 1_000
