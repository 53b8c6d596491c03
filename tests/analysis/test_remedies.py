"""Results that a program can use: codes, remedies that work, convergence, and copies."""

import copy
import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pytest

import muq
from muq.analysis.remedies import for_the_call, merged
from muq.exceptions import CodedWarning

QUICK = {"target_error": 0.03, "bayes_factors": False}
RNG = np.random.default_rng(0)
A, B, E = RNG.normal(size=(3, 300))
PLAIN = pd.DataFrame({"a": A, "b": B, "y": A + E})
GONE = RNG.random(300) < 0.3
MASKED = PLAIN.assign(a=PLAIN["a"].mask(GONE))
CODED = PLAIN.assign(a=PLAIN["a"].mask(GONE, -999), b=PLAIN["b"].mask(PLAIN.index < 9, 777))
CURVED = PLAIN.assign(y=A + B + 0.6 * B**2 + E)
COUNTS = PLAIN.assign(y=RNG.poisson(np.exp(0.5 * A) * RNG.gamma(1, 2, 300)))
SITE = RNG.integers(1, 5, 300)
FEW = PLAIN.index < 8
Y = {"response": "y"}
# The code, its columns, the table and the options.
CASES = [
    ("missing-code", ["a"], CODED, Y | {"na": {"b": 777}}),
    ("missing-code", ["a"], CODED, Y | {"na": 777}),
    ("missing-code", ["g"], PLAIN.assign(g=np.array(["p", "q", "refused"])[SITE % 3]), Y),
    (
        "numbered-groups",
        ["site"],
        PLAIN.assign(site=SITE, g=SITE % 2 * (A > 0)),
        Y | {"categorical": "g"},
    ),
    (
        "not-a-quantity",
        ["k"],
        PLAIN.assign(k=1000 + RNG.permutation(320)[:300]),
        Y | {"exclude": "b"},
    ),
    ("column-left-out", ["k"], PLAIN.assign(k=1), Y),
    (
        "binary-response",
        ["y"],
        MASKED.assign(y=1.0 * (A + E > 0)),
        Y | {"method": "its", "draws": 50},
    ),
    ("count-response", ["y"], COUNTS, Y | {"imputation": "normal", "search": "enumerate"}),
    ("overdispersion", ["y"], COUNTS, Y | {"family": "poisson"}),
    ("curvature", ["b"], CURVED, Y),
    (
        "curvature",
        ["b 2"],
        CURVED.rename(columns={"b": "b 2"}),
        Y | {"covariates": "a", "always": "b 2"},
    ),
    ("curvature", ["b"], CURVED.assign(y=CURVED["y"] > 1.5), {"formula": "y ~ a + b"}),
    ("curvature", ["b"], CURVED, {"formula": "y ~ a + I(2 * b)"}),
    ("depends-on-origin", ["a", "b"], PLAIN.assign(y=A * B + E), {"formula": "y ~ a * b"}),
    (
        "normal-imputation-doubtful",
        ["a"],
        MASKED.assign(a=np.exp(MASKED["a"])),
        Y | {"covariate_prior": "ridge"},
    ),
    ("normal-imputation-doubtful", ["a"], MASKED, {"formula": "y ~ poly(a, 2)", "method": "its"}),
    ("few-effective-draws", [], MASKED, Y | {"method": "imputed", "draws": 50}),
    ("not-converged", [], MASKED, Y | {"max_sweeps": 100}),
    ("unused-option", [], MASKED, Y | {"draws": 9}),
    ("unused-option", [], PLAIN, Y | {"heredity": True}),
    ("skip-pattern", ["b", "g"], PLAIN.assign(b=PLAIN["b"].mask(SITE == 1), g=SITE == 1), Y),
    ("never-observed", ["b"], PLAIN.assign(b=PLAIN["b"].mask(FEW), g=FEW), Y),
    ("undeclared-derivation", ["k", "a", "b"], MASKED.assign(k=MASKED["a"] * B), Y),
    (
        "rarely-observed",
        ["b"],
        PLAIN.assign(b=PLAIN["b"].mask(PLAIN.index > 2)),
        Y | {"max_sweeps": 400},
    ),
]


@pytest.mark.parametrize(("code", "columns", "table", "options"), CASES, ids=[c[0] for c in CASES])
def test_following_the_remedy_ends_the_warning(code, columns, table, options):
    result = muq.select(table, **QUICK | options)
    (warning,) = [one for one in result.warnings if one.code == code]
    assert isinstance(warning, str) and warning.columns == columns and warning.remedy
    details = json.loads(result.to_json())["warning_details"][result.warnings.index(warning)]
    assert details == {
        "message": warning,
        "code": code,
        "columns": columns,
        "remedy": warning.remedy,
    }
    for remedy in (warning.remedy, result.remedy):
        codes = [one.code for one in muq.select(table, **QUICK | options | remedy).warnings]
        assert code not in codes
    assert not {"unused-option", "column-left-out", "numbered-groups"} & set(codes)


def test_remedies_merge_and_keep_what_the_call_had():
    table = CODED.assign(c=np.roll(B, 1), k=1, m=2, z=A)
    table.loc[:9, "c"] = 9999
    options = QUICK | Y | {"exclude": ["z"], "na": ["b=777"]}
    result = muq.select(table, **options)
    assert result.remedy["exclude"] == ["z", "k", "m"]
    again = muq.select(table, **options | result.remedy)
    assert (again.warnings, again.remedy) == ([], {})
    assert again.column_models["missing"].to_dict() == {"a": GONE.sum(), "b": 9, "c": 10}


def test_a_remedy_that_the_call_could_not_take_is_none():
    binary, filled = PLAIN.assign(y=1.0 * (A > 0), w=1 + SITE), [MASKED.fillna(k) for k in (0, 1)]
    for result, code in (
        (muq.compare(CURVED, ["y ~ a", "y ~ a + b"]), "curvature"),
        (muq.compare_errors(binary, "y ~ b", psi="w"), "binary-response"),
        (muq.select(binary, "y ~ b", weights="w"), "binary-response"),
        (muq.select(filled, "y ~ a + b", saw_response=False), "few-effective-draws"),
        (
            muq.select(PLAIN.assign(b=PLAIN["b"].mask(PLAIN.index > 1)), "y ~ b", max_sweeps=100),
            "rarely-observed",
        ),
        (muq.describe(PLAIN.assign(k=1)), "column-left-out"),
    ):
        assert [one.remedy for one in result.warnings if one.code == code] == [None]
    assert muq.describe(CODED).remedy == {"na": {"a": [-999], "b": [777]}}


def test_a_column_that_can_be_declared_is_not_to_be_left_out():
    table = PLAIN.assign(b=PLAIN["b"].mask(SITE == 1), g=SITE == 1)
    problem = muq.select(table, **Y, **QUICK).problem
    stuck = CodedWarning("imputations-not-mixing", "", ["a", "b"], {"exclude": ["a", "b"]})
    remedy = merged(for_the_call([*problem.messages.warnings, stuck], problem))
    assert remedy == {"not_applicable": {"b": "g == 'True'"}, "exclude": ["a"]}


def test_the_shifted_column_is_not_to_be_left_out():
    table = PLAIN.assign(a=PLAIN["a"].mask(FEW), g=FEW)
    for result, remedy in (
        (muq.select(table, **Y, **QUICK), {"exclude": ["a"]}),
        (muq.sensitivity(table, **Y, shifts=[1], **QUICK), None),
    ):
        assert [one.remedy for one in result.warnings if one.code == "never-observed"] == [remedy]


def test_a_prediction_s_warning_names_the_table_s_columns():
    with pytest.warns(muq.MuqWarning) as caught:
        muq.select(PLAIN, "y ~ a + exp(b)").predict(pd.DataFrame({"a": [0.0], "b": [9.0]}))
    found = [one.message.args[0] for one in caught]
    assert [one.columns for one in found if one.code == "extrapolation"] == [["b"]]


def test_options_may_be_views_iterators_and_series():
    plain = muq.select(PLAIN, **Y, covariates=["a", "b"], prior_inclusion={"b": 0.9})
    for names in ({"a": 1, "b": 2}.keys(), (name for name in "ab"), PLAIN.columns[:2]):
        result = muq.select(PLAIN, **Y, covariates=names, prior_inclusion=pd.Series({"b": 0.9}))
        assert pickle.loads(pickle.dumps(result)).to_dict() == plain.to_dict()


def test_converged_is_about_the_precision_alone():
    assert muq.select(CURVED, **Y).converged and muq.select(MASKED, **Y).to_dict()["converged"]
    for result in (
        muq.select(MASKED, **Y, max_sweeps=100),
        muq.select(MASKED, **Y, method="imputed"),
        muq.sensitivity(MASKED, **Y, shifts=[1], max_sweeps=100),
    ):
        assert result.converged is result.to_dict()["converged"] is False
    options = {"formula": "y ~ a", "df": 3, "max_sweeps": 100}
    short = muq.compare_errors(MASKED, **options)
    assert not short.converged and muq.compare_errors(MASKED, **options | short.remedy).converged


def test_a_raised_warning_and_a_stored_frame_s_have_codes_too(tmp_path):
    with pytest.warns(muq.MuqWarning) as caught:
        muq.select(CURVED, **Y)
    assert [one.message.args[0].code for one in caught][:1] == ["curvature"]
    (tmp_path / "old.csv").write_bytes(PLAIN.to_csv(index=False).replace("b", "é").encode("cp1252"))
    table = muq.read_table(tmp_path / "old.csv")
    table.to_parquet(tmp_path / "stored.parquet")
    stored = pd.read_parquet(tmp_path / "stored.parquet")
    assert [muq.select(one, **Y).warnings[0].code for one in (table, stored)] == [
        "encoding",
        "other",
    ]


def test_the_command_line_prints_the_next_command_and_can_be_strict(run, tmp_path):
    table = CODED.assign(y=A + 0.6 * E**2 + np.roll(B, 1), **{"it's, e": E, "k": 1})
    table.to_csv(tmp_path / "my data.csv", index=False)
    flags = "--response", "y", "--na", "b=777", "--method", "deletion", "--draws", 9, "--strict"
    first = run(
        "muq", "select", "my data.csv", *flags, "--report", "r.html", cwd=tmp_path, fails=True
    )
    assert (
        first.returncode == 3
        and "Inclusion prob" in first.stdout
        and (tmp_path / "r.html").exists()
    )
    command = shlex.split(first.stdout.splitlines()[-1])
    assert command[:3] == ["muq", "select", "my data.csv"] and "--draws" not in command
    for _ in range(2):  # the curve shows once the codes are gone
        done = run(*[word for word in command if word != "--strict"], "--json", cwd=tmp_path)
        advised = [line for line in done.stderr.splitlines() if "muq select" in line]
        command = shlex.split(advised[-1]) if advised else command
    found = json.loads(run(*command, "--json", "--strict", cwd=tmp_path).stdout)
    assert found["n_used"] == (~GONE[9:]).sum() and "I(it's, e ** 2)" in found["median_model"]


@pytest.mark.parametrize(
    "call",
    [
        lambda **o: muq.select(MASKED, "y ~ poly(a, 2) + log(b + 9)", **QUICK, **o),
        lambda **o: muq.select(MASKED.assign(y=A > E), "y ~ a + exp(b)", **QUICK, **o),
        lambda **o: muq.select(
            MASKED.assign(t=np.exp(E), y=B > -1), "Surv(t, y) ~ a", **QUICK, **o
        ),
        lambda **o: muq.compare(MASKED, {"one": "y ~ a", "two": "y ~ a + b"}, **o),
        lambda **o: muq.compare_errors(MASKED, "y ~ a", psi="exp(b)", **o),
        lambda **o: muq.sensitivity(MASKED, **Y, shifts=[1], **QUICK, **o),
        lambda **o: muq.describe(CODED),
    ],
)
def test_every_result_pickles_and_copies(call):
    result = call(progress=lambda message: None)
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert other.to_dict() == result.to_dict() and str(other) == str(result)
        if isinstance(result, muq.Selection):
            pd.testing.assert_frame_equal(other.predict(MASKED[:8]), result.predict(MASKED[:8]))
            pd.testing.assert_frame_equal(other.completed(1)[0], result.completed(1)[0])
    assert pickle.loads(pickle.dumps(result)).remedy == result.remedy
