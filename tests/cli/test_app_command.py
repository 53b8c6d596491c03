"""The command that the app prints, without a browser."""

import json
import shlex

import muq
from muq.app.request import SELECT, File, Request


def test_the_command_for_a_shipped_dataset_leaves_the_user_s_files(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    users_file = tmp_path / "ozone.csv"
    users_file.write_text("y,x\n1,2\n")
    shipped = File(str(muq.datasets.path("ozone")), "ozone", shipped=True)
    command = Request(SELECT, shipped, {}, {"response": "y", "json": True}).command()
    outputs = [run(*shlex.split(line)).stdout for line in command.splitlines()]
    assert json.loads(outputs[-1])["n_rows"] == 178
    assert list(tmp_path.iterdir()) == [users_file] and users_file.read_text() == "y,x\n1,2\n"
