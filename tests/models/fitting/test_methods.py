import re
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from threading import Event

import msgspec
import numpy as np
import pytest
import specimens
from lab import free_port
from sklearn.base import is_regressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from specimens import scan

from ionnose.models import learners
from ionnose.models.bundle import Bundle
from ionnose.models.genetic import trees
from ionnose.models.genetic.regressor import GeneticProgram
from ionnose.models.inference.tasks import Calibration
from ionnose.models.predictors.formula import OPERATORS, Formula
from ionnose.models.recipe import GeneticSettings, Recipe, ValidationRecipe
from ionnose.models.report.formula import formula_text
from ionnose.models.selection.elimination import ForestElimination
from ionnose.models.selection.floating import floating_search
from ionnose.models.training import train
from ionnose.spectra.errors import InputError
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis

BRIEF_GP = GeneticSettings(population=30, generations=10, runs=2)
RANKINGS = ["vip", "rf-rfe", "sffs", "correlation", "mutual-information", "rank-products"]


def quick(**keys):
    return msgspec.structs.replace(specimens.QUICK, **keys)


@parametrize_with_checks(
    [
        *(
            learners.PlsDa(),
            learners.PcaLdaKnn(),
            learners.PenalisedDiscriminant(),
            learners.RandomForest(10),
        ),
        *(
            learners.LinearSvm(),
            learners.Pls(),
            learners.NeuralNetwork(),
            learners.RbfNetwork(),
            GeneticProgram(BRIEF_GP),
        ),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "learner",
    [
        learners.PlsDa(),
        learners.RandomForest(20),
        learners.LinearSvm(),
        learners.Pls(),
        learners.NeuralNetwork(),
    ],
)
def test_the_exported_arrays_predict_as_the_fitted_estimator_does(learner, classes):
    random = np.random.default_rng(0)
    y, new = np.arange(60) % classes, random.normal(size=(300, 6))
    ours = learner.fit(random.normal(size=(60, 6)) + y[:, None] / 3, y).predict(new)
    theirs = np.squeeze(learner.estimator_.predict(new))
    if isinstance(learner, learners.NeuralNetwork):
        theirs = theirs * y.std() + y.mean()
    np.testing.assert_allclose(
        ours, theirs.argmax(axis=1) if theirs.ndim == 2 and not is_regressor(learner) else theirs
    )


@pytest.mark.parametrize("method", ["auto", "pls", "pca-lda-knn", "pda", "forest", "svm"])
def test_each_classifier_goes_through_a_bundle_to_the_right_labels(method):
    model = Bundle.from_bytes(train(specimens.samples(), quick(method=method), validate=False).data).model
    new = specimens.samples(each=3, seed=1)
    assert [model.predict(sample).label for sample in new] == [sample.label for sample in new]


@pytest.mark.parametrize("select", RANKINGS)
def test_each_selection_finds_the_planted_channels_for_classes_and_for_a_quantity(select):
    for rows, planted in ((specimens.samples(), {"4", "12", "21"}), (specimens.blends(), {"4", "12"})):
        choice = train(
            rows, Recipe(method="pls", select=select, max_features=3), validate=False
        ).training.choice
        assert len(planted & set(choice.frequency)) >= len(planted) - 1
        assert set(list(choice.ranking)[:2]) <= planted
        assert max(choice.frequency.values()) > 0.5


def test_the_error_curve_rises_when_too_few_channels_are_left():
    random, y = np.random.default_rng(0), np.arange(80) % 8
    X = random.normal(size=(80, 20))
    X[:, :3] += 8 * (y[:, None] >> np.arange(3) & 1)
    selector = ForestElimination(10, n_trees=30).fit(X, y)
    assert selector.curve_[1] > 0.5 > 0.05 > selector.curve_[3]
    assert selector.get_support()[:3].all()


def test_a_floating_search_gives_up_an_early_choice():
    costs = {(0,): 0.4, (0, 1): 0.35, (0, 1, 2): 0.1, (1, 2): 0.05}
    assert floating_search(lambda channels: costs.get(tuple(channels), 0.5), 4, 3).tolist() == [1, 2]


@pytest.mark.parametrize("method", ["auto", "pls", "mlp", "rbf", "gp"])
def test_each_method_predicts_a_quantity_with_an_interval(method):
    model = train(
        specimens.blends(), quick(method=method, quantity="beer", gp=BRIEF_GP), validate=False
    ).model
    new = specimens.blends(seed=1)
    answers = [model.predict(sample) for sample in new]
    assert np.std([answer.value - sample.target for answer, sample in zip(answers, new, strict=True)]) < (
        15 if method == "gp" else 6
    )
    assert (
        np.mean([a.interval[0] <= s.target <= a.interval[1] for a, s in zip(answers, new, strict=True)]) > 0.7
    )
    assert (model.quantity, answers[0].label) == ("beer", None)


@pytest.mark.parametrize("method", ["pls", "gp"])
def test_an_input_far_outside_training_is_flagged_and_finite(method):
    recipe = quick(
        method=method, chain=ChainRecipe(normalise="none"), gp=GeneticSettings(operators="nonlinear", runs=2)
    )
    model = train(specimens.blends(), recipe, validate=False).model
    answer = model.follow()(scan(specimens.blends()[0].scans[0].values * 1e12))
    assert (answer.status, "far outside" in answer.reason, np.isfinite(answer.interval).all()) == (
        "unknown",
        True,
        True,
    )


def test_the_compiled_operators_are_those_of_the_bundle():
    inputs, values = np.random.default_rng(0).normal(0, 5, (2, 50)), np.empty((3, 50))
    for code, operator in enumerate(OPERATORS.values()):
        codes = np.array([trees.INPUT] * operator.arity + [code])
        trees.evaluate(codes, np.array([0.0, 1, 0]), len(codes), inputs, values)
        np.testing.assert_allclose(values[operator.arity], operator.apply(*inputs[: operator.arity]))


def test_evolution_recovers_a_planted_formula():
    X = np.random.default_rng(0).normal(size=(80, 8))
    program = GeneticProgram(GeneticSettings(inputs="masses")).fit(X, 3 * X[:, 1] * X[:, 4] - 2 * X[:, 6] + 5)
    assert program.export().text(list("abcdefgh")) == "5 - 2 * g + 3 * b * e"
    assert program.recurrence_[[1, 4, 6]].tolist() == [1, 1, 1]


def test_the_spreadsheet_formula_gives_the_models_value():
    settings = GeneticSettings(inputs="masses", operators="nonlinear", runs=2, node_penalty=0.0005)
    model = train(specimens.blends(), Recipe(method="gp", gp=settings), validate=False).model
    answer, text = model.predict(specimens.blends(seed=1)[7]), formula_text(model)
    functions = {
        "SQRT": np.sqrt,
        "ABS": abs,
        "SIGN": np.sign,
        "LN": np.log,
        "EXP": np.exp,
        "SIN": np.sin,
        "COS": np.cos,
    }
    functions |= {"TAN": np.tan, "MIN": min, "MAX": max, "MEDIAN": lambda *three: sorted(three)[1]}
    cells = {cell: answer.features[content.split()[1]] for cell, content in text.cells.items()}
    assert eval(text.spreadsheet[1:].replace("^", "**"), functions | cells) == pytest.approx(
        answer.value, rel=1e-4
    )


@pytest.mark.parametrize("term", [("add",), (0, 0), (5,), (0, "__import__")])
def test_a_stored_formula_that_is_no_expression_is_refused(term):
    with pytest.raises(ValueError, match="bad formula"):
        Formula((term,), (1.0,), 0.0, np.zeros(2), None, np.zeros(2), np.ones(2))


def test_calibration_makes_confidence_mean_what_it_says():
    random = np.random.default_rng(0)
    said = random.integers(2, size=1000)
    truth = np.where(random.random(1000) < 0.8, said, 1 - said)
    assert Calibration.fit(np.eye(2)[said], truth, 1000).apply(np.array([1.0, 0]))[0] == pytest.approx(
        0.8, abs=0.03
    )


def test_auto_takes_the_simpler_learner_on_a_tie_and_the_other_when_it_is_needed():
    random = np.random.default_rng(0)
    assert train(specimens.samples(), quick(method="auto"), validate=False).training.choice.method == "lda"
    rings = [
        replace(
            row, label="ab"[n % 3 == 1], scans=[scan(random.normal([n % 3, 0], 0.05), Axis.of_channels("xy"))]
        )
        for n, row in enumerate(specimens.samples(each=15))
    ]
    assert train(rings, quick(method="auto"), validate=False).training.choice.method == "artmap"


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([replace(row, target=3.0) for row in specimens.blends()], {}, "the target is constant: 3"),
        (specimens.blends()[:4], {}, "needs six or more"),
        ([replace(specimens.blends()[0], target=None), *specimens.blends()[1:]], {}, "blend0 has no target"),
        (specimens.blends(), {"method": "svm"}, "Use one of: auto, pls, mlp, rbf, gp"),
        (specimens.samples(), {"method": "gp"}, "have labels, which method gp cannot learn"),
    ],
)
def test_what_cannot_be_learned_is_refused(rows, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        train(rows, Recipe(**keys))


@pytest.mark.parametrize("method", ["auto", "gp"])
def test_constant_and_duplicate_channels_do_no_harm(method):
    rows = specimens.blends()
    for row in rows:
        row.scans[0].values[[0, 1, 2]] = 0, 1e-10, row.scans[0].values[3]
    model = train(
        rows, quick(method=method, gp=BRIEF_GP, chain=ChainRecipe(normalise="none")), validate=False
    ).model
    assert model.predict(rows[20]).value == pytest.approx(rows[20].target, abs=8)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_loses_a_worker_gives_the_same_model():
    dask, address, killed = (
        str(Path(sys.executable).with_name("dask")),
        f"tcp://127.0.0.1:{free_port()}",
        Event(),
    )
    recipe = quick(validation=ValidationRecipe(repeats=4))
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(subprocess.Popen([dask, *arguments], stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        local = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("scheduler", "--host", address, *local)
        workers = [
            start("worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", "1", *local)
            for _ in range(2)
        ]

        def progress(done, total):
            if done == 4 < total:
                workers[0].kill()
                killed.set()

        remote = train(specimens.samples(), recipe, scheduler=address, progress=progress)
    assert killed.is_set()
    assert remote.id == train(specimens.samples(), recipe).id
