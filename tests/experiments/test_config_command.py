import warnings
from pathlib import Path

import gymnasium as gym
import pytest

from mpd2d_env import Config, InputError
from mpd2d_env.settings.presets import ENVIRONMENTS
from mpd2d_experiments.cli import main
from mpd2d_experiments.cli.options import parameters_from
from mpd2d_experiments.options import read_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
LANGUAGES = ["toml", "yaml", "json"]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["config", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Churn-v0", "MPD2D-City-v0"])
def test_the_printed_scenario_loads_back_to_the_same_parameters(tmp_path, capsys, language, env_id):
    assert run("--format", language, "--env", env_id) == 0
    path = tmp_path / f"cell.{language}"
    path.write_bytes(capsys.readouterr().out.encode())
    assert Config.of(**read_scenario(path)) == Config.of(**ENVIRONMENTS[env_id])


@pytest.mark.parametrize("language", LANGUAGES)
def test_awkward_values_survive_and_input_files_are_still_found(tmp_path, language):
    values = {
        "trace": 'a "b"\\ \x7f🚶.csv',
        "wifi_activation_s": 1e-5,
        "carrier_hz": 1234567891.5,
        "trace_enb": "1,2",
        "sites": "masts.csv",
    }
    path = tmp_path / f"cell.{language}"
    assert run("--out", path, *(f"--set={name}={value}" for name, value in values.items())) == 0
    assert Config.of(**read_scenario(path)) == Config.of(
        **values | {name: Path.cwd() / values[name] for name in ("trace", "sites")}
    )


def test_every_parameter_is_printed_below_its_description(capsys):
    run()
    text = " ".join(capsys.readouterr().out.replace("# ", "").split())
    assert all(f"{field.description} {name} =" in text for name, field in Config.model_fields.items())


def test_an_existing_file_or_a_misleading_suffix_is_refused(tmp_path):
    (tmp_path / "mine.toml").write_text("n_users = 3")
    assert run("--out", tmp_path / "mine.toml") == run("--out", tmp_path / "a.toml", "--format", "json") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["n_users = 3"]


def test_the_example_scenario_puts_the_people_of_its_trace_round_its_enb():
    env = gym.make("MPD2D-v0", **read_scenario(EXAMPLES / "plaza.toml"))
    observation, _ = env.reset(seed=0)
    rows = [line.split(",") for line in (EXAMPLES / "plaza.csv").read_text().splitlines() if line[:2] == "0,"]
    assert observation["present"].sum() == len(rows)
    for place, (_, _, x, y) in zip(env.unwrapped.snapshot()["positions"], rows, strict=False):
        assert place == pytest.approx([float(x) - 460, float(y) - 300])


def test_an_old_scenario_does_not_excuse_a_mistake_that_is_typed_beside_it():
    scenario = Path(__file__).parents[1] / "releases/3/files/scenarios/churn.toml"
    with (
        pytest.raises(InputError, match="wifi_rate_bps=54 looks like a mistake"),
        warnings.catch_warnings(action="ignore"),
    ):
        parameters_from("MPD2D-v0", [scenario], ["wifi_rate_bps=54"])
