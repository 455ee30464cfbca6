"""A study says how a family of environments is evaluated and shown. `study` has the base class."""

import warnings

from mpd2d_env.errors import InputWarning
from mpd2d_env.families import ByFamily, stored_id
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM
from mpd2d_env.tasks import Env, family_of
from mpd2d_experiments.studies.mode_selection import ModeSelectionStudy
from mpd2d_experiments.studies.spectrum import SpectrumStudy
from mpd2d_experiments.studies.study import Study

STUDIES = ByFamily("study", {MODE_SELECTION: ModeSelectionStudy(), SPECTRUM: SpectrumStudy()})


def study_of(env: Env) -> Study:
    """Return the study of the family of an id or a task."""
    return STUDIES[family_of(env)]


def stored_study(env_id: str) -> Study:
    """Return the study for a stored experiment, without importing any module that its folder names.

    An id that is not known here gets the plain study, which shows every stored column under its name.
    """
    family, _ = stored_id(env_id)
    if family:
        return STUDIES[family]
    warnings.warn(
        f"the environment {env_id!r} is not known here, so each metric is shown as its mean per interval, "
        "without further tables; name the module that registers it with --family, or import that first",
        InputWarning,
        stacklevel=1,
    )
    return Study()
