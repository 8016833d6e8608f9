"""Writes keys/joint_key.csv: the joint chapter's PyMC model, sampled as it is written, in a few minutes."""

import jupytext
import numpy as np
import pandas as pd
from known import KEYS, ROOT, panel_of, path


def covariates_of(table):
    values = table.groupby("date")[["z"]].first()
    return values.set_axis(pd.PeriodIndex(values.index, freq="Q"))


def chapters_model(table):
    cells = jupytext.read(ROOT / "notebooks" / "joint.md").cells
    (source,) = [cell.source for cell in cells if "def joint_model" in cell.source]
    exec(source, names := {})
    wide = table.pivot(index="date", columns="segment")
    return names["joint_model"](
        wide["obligors"].to_numpy(),
        wide["defaults"].to_numpy(),
        covariates=covariates_of(table).to_numpy(),
        k=3,
    )


def fixed_point(model):
    """A point at which no two values of a variable are alike, and no slope is zero."""
    start = model.initial_point()
    return {name: x + 0.01 * np.cos(np.arange(x.size)).reshape(x.shape) for name, x in start.items()}


def log_density_at_fixed_point(model):
    return float(model.compile_logp(mode="FAST_COMPILE")(fixed_point(model)))


def main():
    import nutpie

    # Quarters, since the chapter's model has a parameter for each state, and NUTS is slow on many.
    quarters = pd.period_range("2001Q1", periods=20, freq="Q", name="date")
    shared, own = path(1, 20), path(2, 20)
    z = (5 + 20 * path(3, 20, phi=0.5)).round(2)
    shifts = np.array([shared, shared, 0.5 * shared + own]) + 0.05 * (z - 5)
    segments = panel_of(shifts, 20, obligors=20_000)
    table = pd.concat(
        {name: each.set_axis(quarters).assign(z=z) for name, each in segments.items()}, names=["segment"]
    )
    table = table.reset_index().sort_values(["date", "segment"])
    model = chapters_model(table)
    sampler = nutpie.compile_pymc_model(model, jitter_rvs=set(), initial_points=fixed_point(model))
    trace = nutpie.sample(sampler, draws=5000, tune=1000, chains=4, seed=1, progress_bar=False)
    probits, loadings, beta = (
        np.concatenate(trace.posterior[name].to_numpy()) for name in ("y", "a", "beta")
    )
    table.assign(
        probit=probits.mean(axis=0).ravel(),
        probit_sd=probits.std(axis=0).ravel(),
        loading=np.tile(np.abs(loadings).mean(axis=0), len(quarters)),
        loading_sd=np.tile(np.abs(loadings).std(axis=0), len(quarters)),
        beta=beta.mean(),
        beta_sd=beta.std(),
        log_density=log_density_at_fixed_point(model),
    ).to_csv(KEYS / "joint_key.csv", index=False, float_format="%.6f")


if __name__ == "__main__":
    main()
