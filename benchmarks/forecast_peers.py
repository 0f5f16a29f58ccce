"""statsforecast and mlforecast on a panel with the columns series, date and y, and any features."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast, lag_transforms, target_transforms
from statsforecast import models

LONGEST = 1500  # dates that a statistical model is fitted to
Peer = Callable[[pd.DataFrame, pd.DataFrame, int], np.ndarray]
"""From the past, the rows to forecast and the season's length, to a forecast for each row."""


def ets(season: int) -> Any:
    """AutoETS takes no season longer than 24, so hours and weeks are decomposed first."""
    return (
        models.AutoETS(season) if season <= 12 else models.MSTL([24, 168] if season == 24 else 52)
    )


def one_by_one(model: Callable[[int], Any]) -> Peer:
    def forecast(past: pd.DataFrame, coming: pd.DataFrame, season: int) -> np.ndarray:
        made, histories = np.full(len(coming), np.nan), past.groupby("series").y
        for name, rows in coming.groupby("series").indices.items():
            history = histories.get_group(name).to_numpy(float)[-LONGEST:]
            try:
                made[rows] = model(season).forecast(history, len(rows))["mean"]
            except Exception:  # each model has its own error for a series that is too short
                made[rows] = history[-1]
            made[rows] = np.where(np.isfinite(made[rows]), made[rows], history[-1])
        return made

    return forecast


def lightgbm(past: pd.DataFrame, coming: pd.DataFrame, season: int) -> np.ndarray:
    """One recursive model of all series, on lags, rolling means, the calendar and the features."""
    both = pd.concat([past, coming.assign(y=np.nan)], ignore_index=True)
    both["step"] = both.groupby("series").cumcount()
    both["phase"] = both.date.dt.dayofweek if season in (7, 24) else both.date.dt.dayofyear
    if season == 24:
        both["hour"] = both.date.dt.hour
    both = both.drop(columns="date")
    weeks = {7: [14, 21, 28], 24: [168]}.get(season, [])
    differences = [target_transforms.Differences([season])] if season in (1, 4, 12) else []
    forecaster = MLForecast(
        {"p": LGBMRegressor(n_estimators=200, learning_rate=0.05, n_jobs=1, verbose=-1)},
        freq=1,
        lags=sorted({1, 2, 3, season, *weeks}),
        lag_transforms={
            1: [lag_transforms.RollingMean(size) for size in sorted({3, max(season, 3)})]
        },
        target_transforms=[*differences, target_transforms.LocalStandardScaler()],
    )
    known, ahead = both[: len(past)], both[len(past) :].drop(columns="y")
    forecaster.fit(known, "series", "step", "y", static_features=[])
    horizon = int(ahead.groupby("series").size().max())
    grid = forecaster.make_future_dataframe(horizon).merge(ahead, how="left").ffill()
    return ahead.merge(forecaster.predict(horizon, X_df=grid), how="left").p.to_numpy()


PEERS: dict[str, Peer] = {
    "last value": one_by_one(lambda _: models.Naive()),
    "last season": one_by_one(models.SeasonalNaive),
    "Theta": one_by_one(models.DynamicOptimizedTheta),
    "AutoETS": one_by_one(ets),
    "LightGBM": lightgbm,
}
