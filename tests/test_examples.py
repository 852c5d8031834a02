import pytest


@pytest.mark.parametrize(
    ("paper", "least"),
    [
        ("pa-tcnet", 0.65),
        ("pinnac", 0.95),
        ("snn-mi", 0.5),
        ("neurophysnet", 0.5),
        ("neurograph-tsc", 0.45),
    ],
)
def test_each_papers_example_learns(manual_example, paper, least):
    assert manual_example(f"{paper}.md")["accuracy"] > least


def test_a_pipeline_with_a_grid_search(manual_example):
    assert manual_example("python.md", 0)["accuracy"] > 0.8


def test_mne_epochs(manual_example):
    assert manual_example("python.md", 1)["accuracy"] > 0.6


def test_a_moabb_evaluation(manual_example, monkeypatch, tmp_path):
    for name in ("MNE_DATA", "MNE_DATASETS_RESULTS_PATH", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))  # or MOABB writes to the user's configuration
    results = manual_example("python.md", 2)["results"]
    assert list(results["pipeline"]) == ["snn-mi"] * 2
    assert results["score"].between(0.2, 0.8).all()  # the data are noise


def test_a_bare_network(manual_example):
    assert manual_example("python.md", 3)["loss"] < 0.5


def test_a_residual_on_a_users_own_network(manual_example):
    page = manual_example("own-network.md")
    assert page["residual"].mean() < page["plain_residual"].mean() / 4
    assert page["accuracy"].mean() > 0.65
    assert 0.4 < page["shuffled_accuracy"].mean() < 0.6
