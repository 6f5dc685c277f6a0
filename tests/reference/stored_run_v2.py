def thinned(trial, rng, kept):
    return trial[rng.random(len(trial)) < kept]


def crude(trial):
    if len(trial) % 3 == 0:
        raise ValueError("a multiple of three")
    means = [trial["y"][trial[x] == 1].mean() for x in ("x1", "x2")]
    return [{"intervention": k + 1, "estimate": mean, "se": 0.1} for k, mean in enumerate(means)]
