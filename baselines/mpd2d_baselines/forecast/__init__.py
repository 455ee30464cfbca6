"""A forecast is what a problem tells of the coming intervals. The planners, search and critic share it."""

from mpd2d_baselines.forecast.kernels import FORECAST as FORECAST
from mpd2d_baselines.forecast.kernels import Outlook as Outlook
from mpd2d_baselines.forecast.kernels import forecast_each as forecast_each
