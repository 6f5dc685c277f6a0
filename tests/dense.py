"""Plain dense mixed models, written from the textbook and sharing no code with swsim."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import minimize


def dummies(values):
    return pd.get_dummies(np.asarray(values)).to_numpy(float)


def same(values):
    values = np.asarray(values)
    return np.equal.outer(values, values).astype(float)


def rows_of(layout, per_person):
    """One row per observed cell, or per observation."""
    cluster, period = np.nonzero(layout.sizes)
    frame = pd.DataFrame({"cluster": cluster, "period": period, "n": layout.sizes[cluster, period]})
    for k in range(layout.exposure.shape[2]):
        frame[f"e{k + 1}"] = layout.exposure[cluster, period, k]
    return frame.loc[frame.index.repeat(frame["n"])] if per_person else frame


def matrices(rows, name, cluster_period=False, interaction=False):
    """X, the contrasts for each intervention's average (and interaction), and each term's ZZ'."""
    exposures = [rows[column].to_numpy() for column in rows if column.startswith("e")]
    blocks = [dummies(e)[:, 1:] if name == "B" else (e > 0)[:, None] * 1.0 for e in exposures]
    if interaction:
        blocks.append(blocks[0] * blocks[1])
    periods = dummies(rows["period"])
    fixed, contrasts, first = np.hstack([periods, *blocks]), [], periods.shape[1]
    for block in blocks:
        contrasts.append(np.zeros(fixed.shape[1]))
        contrasts[-1][first : first + block.shape[1]] = 1 / block.shape[1]
        first += block.shape[1]
    cell = same(rows["cluster"]) * same(rows["period"])
    terms = [same(rows["cluster"])] + [cell] * cluster_period
    if name.startswith("C"):
        terms += [np.outer(e > 0, e > 0) * (same(e) if name == "C" else cell) for e in exposures]
    return fixed, np.array(contrasts), np.array(terms)


def many_start_fit(fixed, terms, sizes, means, within, reml, starts=None):
    """The log-likelihood and coefficients at the best of many optima, on cell means."""
    degrees_of_freedom = sizes.sum() - reml * fixed.shape[1]

    def evaluate(ratios):
        covariance = np.diag(1 / sizes) + np.tensordot(ratios, terms, 1)
        precision = np.linalg.inv(covariance)
        information = fixed.T @ precision @ fixed
        hat = np.linalg.solve(information, fixed.T @ precision)
        projection = precision - precision @ fixed @ hat
        scores = projection @ means
        squares = within + means @ scores
        deviance = np.linalg.slogdet(covariance)[1] + np.log(sizes).sum()
        deviance += reml * np.linalg.slogdet(information)[1]
        deviance += degrees_of_freedom * (1 + np.log(2 * np.pi * squares / degrees_of_freedom))
        traces = (terms * (projection if reml else precision)).sum(axis=(1, 2))
        return (
            deviance,
            traces - degrees_of_freedom * (terms @ scores @ scores) / squares,
            hat @ means,
        )

    if starts is None:
        starts = itertools.product((0.0, 0.3), repeat=len(terms))
    best = min(
        (
            minimize(
                lambda ratios: evaluate(ratios)[:2],
                start,
                jac=True,
                bounds=[(0, None)] * len(terms),
                method="L-BFGS-B",
                options={"ftol": 1e-15, "gtol": 1e-7},
            )
            for start in starts
        ),
        key=lambda result: result.fun,
    )
    return -best.fun / 2, evaluate(best.x)[2]


def dense_fits(layout, model, outcomes, starts=None):
    """Yield the log-likelihood and the estimates for each set of people's outcomes."""
    rows = rows_of(layout, per_person=False)
    fixed, contrasts, terms = matrices(
        rows, model.name, "cluster_period" in model.random, model.interaction
    )
    sizes, cell = rows["n"].to_numpy(), np.repeat(np.arange(len(rows)), rows["n"])
    for outcome in outcomes:
        means = np.bincount(cell, outcome) / sizes
        within = np.square(outcome - means[cell]).sum()
        loglik, coefficients = many_start_fit(
            fixed, terms, sizes, means, within, model.reml, starts
        )
        yield loglik, contrasts @ coefficients


def person_covariance(trial, variance):
    """The covariance that a scenario's `variance` promises, for `swsim.simulate`'s rows."""
    gap = np.abs(np.subtract.outer(trial["period"].to_numpy(), trial["period"].to_numpy()))
    cluster, get = same(trial["cluster"]), variance.get
    total = get("residual") * np.eye(len(trial))
    total += get("cluster", 0) * cluster * get("cluster_decay", 1.0) ** gap
    total += get("cluster_period", 0) * cluster * (gap == 0)
    total += get("individual", 0) * same(trial["person"]) * get("individual_decay", 1.0) ** gap
    for column in (column for column in trial if column.startswith("e")):
        both = np.outer(trial[column] > 0, trial[column] > 0)
        total += both * (get("treatment", 0) * cluster + get("exposure", 0) * same(trial[column]))
    return total


def satterthwaite(fixed, contrasts, parts, variances, outcome, reml):
    """SEs and df from the exact observed information, where V is the sum of variances × parts."""
    precision = np.linalg.inv(np.tensordot(variances, parts, 1))
    hat = np.linalg.solve(fixed.T @ precision @ fixed, fixed.T @ precision)
    projection = precision - precision @ fixed @ hat
    weights, pulled = contrasts @ hat, parts @ projection @ outcome
    products = (projection if reml else precision) @ parts
    hessian = 2 * pulled @ projection @ pulled.T - np.einsum("kab,lba->kl", products, products)
    slopes = ((weights @ parts) * weights).sum(axis=2)
    variance = variances @ slopes
    return np.sqrt(variance), variance**2 / (slopes * np.linalg.solve(hessian, slopes)).sum(axis=0)


def cr2(fixed, contrasts, covariance, cluster, outcome):
    """Bell and McCaffrey's SEs and df, from their definition."""
    weighted = np.linalg.solve(covariance, fixed)
    hat = np.linalg.solve(fixed.T @ weighted, weighted.T)
    residual_maker = np.eye(len(fixed)) - fixed @ hat
    scores = []
    for own in dummies(cluster).T > 0:
        root = np.linalg.cholesky(covariance[own][:, own]).T
        middle = root @ (residual_maker @ covariance)[own][:, own] @ root.T
        values, vectors = np.linalg.eigh(middle)
        inverse_root = (vectors * np.where(values > 1e-8, values, np.inf) ** -0.5) @ vectors.T
        scores.append(contrasts @ hat[:, own] @ root.T @ inverse_root @ root @ residual_maker[own])
    scores = np.swapaxes(scores, 0, 1)
    products = scores @ covariance @ scores.mT
    df = np.trace(products, axis1=1, axis2=2) ** 2 / np.square(products).sum(axis=(1, 2))
    return np.linalg.norm(scores @ outcome, axis=1), df
