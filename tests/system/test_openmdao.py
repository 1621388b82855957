import pickle

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA

import distevo
from distevo.compat import OpenMDAODriver
from distevo.compat.openmdao_model import Model


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def driven(model, recorder=None, **options):
    problem = om.Problem(model, OpenMDAODriver(**{"workers": 0, "seed": 1, "progress": False} | options), reports=False)
    if recorder:
        problem.driver.add_recorder(om.SqliteRecorder(recorder))
        problem.driver.recording_options["includes"] = ["y1"]
    problem.setup()
    problem.set_solver_print(-1)
    return problem


def sellar():
    model = SellarMDA()
    model.add_design_var("x", lower=0, upper=10, ref=5)
    model.add_design_var("z", lower=0, upper=np.array([10, 9]))
    model.add_objective("obj", ref=10)
    model.add_constraint("con1", upper=0, scaler=2)
    model.add_constraint("con2", upper=0)
    return model


def of(*equations, **variables):
    model = om.Group()
    model.add_subsystem("sums", om.ExecComp(list(equations), **variables), promotes=["*"])
    return model


@pytest.mark.parametrize("workers", [0, 2])
def test_it_solves_sellar_records_each_case_and_leaves_the_model_there(tmp_path, workers):
    options = {"max_evals": 70, "run_dir": tmp_path / "run", "workers": workers, "reproducible": True}
    problem = driven(sellar(), tmp_path / "cases.sql", **options)
    assert problem.run_driver().success
    problem.cleanup()
    result, cases = distevo.load(tmp_path / "run"), om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert problem["obj"][0] == pytest.approx(result.fun) == pytest.approx(3.18339, rel=1e-3) and len(cases) == 71
    assert problem["z"].tolist() == [result.x["z[0]"], result.x["z[1]"]]
    recorded = {(case["x"][0], case["obj"][0]) for case in cases}
    assert {(trial.x["x"], trial.value) for trial in result.trials if trial.state == "done"} <= recorded
    assert all(case["con1"] == pytest.approx(3.16 - case["y1"], nan_ok=True) for case in cases)


def test_a_copy_for_a_worker_computes_what_the_model_does(tmp_path):
    problem = driven(sellar(), tmp_path / "cases.sql")
    problem.run_model()
    model, x = Model(problem, problem.driver._design_space()[0]), {"x": 2.0, "z[0]": 3.0, "z[1]": 4.0}
    np.testing.assert_equal(pickle.loads(pickle.dumps(model))(x), model(x))
    assert model(x)["obj"] != model(x | {"x": 1.0})["obj"]


def test_units_indices_a_negative_scaler_and_limits_for_each_entry():
    model = of("gain = sum(v)", "w = 2 * v", v={"val": np.ones(3), "units": "m"}, w=np.ones(3))
    model.add_design_var("v", lower=0, upper=500, units="cm", indices=[0, 2], ref=100)
    model.add_objective("gain", scaler=-1)
    model.add_constraint("w", lower=0.5, upper=np.array([4, np.inf, 6]), ref=7, ref0=3)
    (problem := driven(model, max_evals=40)).run_driver()
    assert problem["v"] == pytest.approx([2, 1, 3], abs=0.01)


def test_an_equality_is_met_in_scaled_units():
    model = of("f = a**2 + b**2", "c = a + b")
    for name in "ab":
        model.add_design_var(name, lower=-3, upper=3)
    model.add_objective("f")
    model.add_constraint("c", equals=2, scaler=0.1)
    model.add_constraint("a", lower=1.2)
    (problem := driven(model, max_evals=60)).run_driver()
    assert (problem["a"][0], problem["c"][0]) == pytest.approx((1.2, 1.99), abs=2e-3)


class Gear(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("teeth", 5)
        self.add_input("load", 1.0)
        self.add_output("gear:loss")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        if discrete_inputs["teeth"] == 5:
            raise om.AnalysisError("it jams")
        outputs["gear:loss"] = inputs["load"] * abs(discrete_inputs["teeth"] - 7)


def test_a_discrete_variable_a_failure_and_resuming_only_the_same_model(tmp_path):
    def geared():
        (model := om.Group()).add_subsystem("gear", Gear(), promotes=["*"])
        model.add_design_var("teeth", lower=3, upper=9)
        model.add_objective("gear:loss")
        return driven(model, max_evals=10, run_dir=tmp_path / "run")

    for problem in (geared(), geared()):
        assert problem.run_driver().success and problem["teeth"] == 7
        assert "it jams" in problem.driver.search_result.trials[0].error
    assert problem.driver.iter_count == 1
    (problem := geared()).set_val("load", 2.0)
    with pytest.raises(distevo.JournalError, match="the input load"):
        problem.run_driver()


def test_no_feasible_design_is_a_failure():
    model = of("f = a", "c = a")
    model.add_design_var("a", lower=0, upper=1)
    model.add_objective("f")
    model.add_constraint("c", lower=2)
    assert not driven(model, max_evals=5).run_driver().success


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="did you mean 'max_evals'"):
        OpenMDAODriver(max_eval=3)
    (model := of("f = a")).add_design_var("a", lower=0)
    model.add_objective("f")
    with pytest.raises(ValueError, match="a needs both a lower and an upper bound"):
        driven(model, max_evals=5).run_driver()


def test_a_copy_keeps_the_options_that_are_not_recorded():
    model = of("q = y**2")
    model.add_subsystem("root", om.BalanceComp("y", val=1.0, lhs_name="q", rhs_name="x"), promotes=["*"])
    model.nonlinear_solver, model.linear_solver = om.NewtonSolver(solve_subsystems=False), om.DirectSolver()
    model.add_design_var("x", lower=1, upper=9)
    model.add_objective("y")
    (problem := driven(model, callback=lambda trial: False)).final_setup()
    copy = pickle.loads(pickle.dumps(Model(problem, problem.driver._design_space()[0])))
    assert copy({"x": 4.0})["y"] == pytest.approx(2)


def test_a_run_does_not_resume_when_a_fixed_entry_has_changed(tmp_path):
    def run(fixed):
        (model := of("f = sum(v)", v=np.ones(2))).add_design_var("v", lower=0, upper=1, indices=[0])
        model.add_objective("f")
        (problem := driven(model, max_evals=3, run_dir=tmp_path / "run")).set_val("v", [fixed / 10, fixed])
        return problem.run_driver()

    assert run(3).success and run(3).success
    with pytest.raises(distevo.JournalError, match="the input v"):
        run(4)
