"""How each family of environments is evaluated and shown. `study` has what any family gives."""

from mpd2d_env.families import FAMILIES, family_of
from mpd2d_experiments.studies.study import Study


def study_of(env_id: str) -> Study:
    """Return the study of the family that has this id."""
    return family_of(env_id).part("study")


def stored_study(env_id: str) -> Study:
    """Return the study for a stored experiment, without importing any module that its folder names.

    An id that is not known here gets the plain study, which shows every stored column under its name.
    """
    family = FAMILIES.get(env_id.rpartition(":")[2])
    return family.part("study") if family else Study()
