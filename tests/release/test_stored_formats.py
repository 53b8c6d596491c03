"""What users stored with a release still opens, and still means the same."""

from pathlib import Path

import pandas as pd
import pytest

from muq.study.estimation.estimator import Estimator
from muq.study.generating.generators import generate
from muq.study.running.study_plan import Plan
from muq.study.summaries.results import read_blocks
from tests.helpers import write_study

STORED = Path(__file__).parent / "format_1"


def test_format_1_results_open_whole():
    (block,) = read_blocks(STORED)
    assert (
        block.value.ravel().tolist()
        == pd.read_parquet(STORED / "replicates.parquet")["value"].tolist()
    )


def test_a_format_1_config_gives_the_datasets_that_it_gave(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path, stored=(STORED / "experiment.yaml").read_text()))
    plan, (block,) = Plan({}).experiments["stored"], read_blocks(STORED)
    scenario = plan.experiment.scenarios[1]
    dataset, mask = generate(1, "stored", scenario.generation, 3)
    deletion = Estimator(1, "stored", "deletion", scenario.assignment("deletion"), dataset)
    assert deletion(dataset, mask, 3).value == pytest.approx(
        block.value[2, 1, block.method("deletion")]
    )
