"""The ways in which an SB3 script takes up a saved model."""

from onlinepi_gym import OnlinePIAgent

LAKE = "FrozenLake-v1"


def test_a_loaded_agent_goes_on_logging(tmp_path):
    options = {"verbose": 1, "tensorboard_log": tmp_path / "logs", "stats_window_size": 3}
    OnlinePIAgent("MlpPolicy", LAKE, **options).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", LAKE).learn(200, tb_log_name="second")
    assert (agent.verbose, len(agent.ep_info_buffer)) == (1, 3)
    assert [run.name for run in (tmp_path / "logs").iterdir()] == ["second_1"]
    quiet = OnlinePIAgent.load(tmp_path / "agent", verbose=0, tensorboard_log=None)
    assert (quiet.verbose, quiet.tensorboard_log) == (0, None)
