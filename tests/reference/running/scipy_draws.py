"""Apart from draws.py, since each worker takes a second to import scipy.stats."""

from draws import answer
from scipy.stats import norm


def scipy_draw(trial):
    return answer(norm.rvs)
