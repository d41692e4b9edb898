"""Break each check of the verdict in turn, in a copy of the package, and see that its test fails.

Run ``python -m tests.verdict.mutants`` from the project's root. It takes about 90 CPU-seconds, and needs ``fork``.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import control  # noqa: F401  (loaded once, for all the child processes)
import pytest

ROOT = Path(__file__).parents[2]
VERDICT, LOOP, SCALED = "_verdict/verdict.py", "_verdict/loop.py", "_identify/plant_set.py"
REFITS, HIDDEN, ASSUMED = "_verdict/refits.py", "_verdict/hidden_modes.py", "_verdict/assumptions.py"
OTHER_FITS = "_identify/refits.py"
FAULTS, REPORTING = "_identify/faults.py", "_verdict/reporting.py"
MUTANTS = [
    (VERDICT, "_beside_the_arx_model(refits.tied_feedthrough),", "", "test_feedthrough_unclear"),
    (VERDICT, "assumptions.unexcited_modes,", "", "test_tone_not_excited"),
    (VERDICT, "stability.weak_gain,", "", "test_weak_gain"),
    (VERDICT, "stability.instability,", "", "test_unstable"),
    ("_verdict/stability.py", "MOST_UNCERTAINTY = 0.33", "MOST_UNCERTAINTY = 1", "test_uncertain"),
    (REFITS, "_MOST_MISSED = 1.0", "_MOST_MISSED = 99", "test_model_lacks_mode"),
    (SCALED, "float(doubt), steep)", "0, steep)", "rigs_that_mislead"),
    ("_identify/continuations.py", "unseen.steep and", "False and", "square_wave"),
    ("_identify/causality.py", "if wave_period(", "if False and wave_period(", "square_wave"),
    ("_identify/model_error.py", "self.wave_period or self.samples", "self.samples", "square_wave"),
    (HIDDEN, "in growing_outputs(found)", "in ()", "test_output_grows"),
    ("_identify/periodicity.py", "period(np.diff(run.u), _UNLIKE_IN_A_LOOP)", "0", "passes_drift"),
    (LOOP, "_AMPLE = 400", "_AMPLE = 1", "more_room"),
    (VERDICT, "stability.settling,", "", "test_never_settles"),
    (LOOP, "np.abs(self.poles_on_the_fit).max(), self.radius", "0, self.radius", "on_the_fit"),
    (LOOP, "self.radius = max(radius, 1.0)", "pass", "that_falls"),
    (LOOP, "for each in every", "for each in every[:1]", "that_falls"),
    (LOOP, "if not self.plant.few_cycles.any():", "if True:", "test_too_short_for_slow_mode"),
    (SCALED, "if complete else", "if True else", "needs_the_spring"),
    (SCALED, "if not self._model_error.any():", "if True:", "test_acts_unexcited"),
    ("_identify/checked.py", "*found], axis=0)", "], axis=0)", "test_misfit"),
    (OTHER_FITS, "not found.refined and arx.longer", "False", "test_refit_disagrees"),
    (OTHER_FITS, "in filter(None, (arx.fit, arx.longer))", "in ()", "test_unstable_mode_dropped"),
    (OTHER_FITS, "_ARX_DEVIATIONS = 1 / 0.6", "_ARX_DEVIATIONS = 0.01", "test_room_for_mode"),
    (OTHER_FITS, "if arx.other_feedthrough:", "if False:", "feedthrough_that_is_in_doubt"),
    (SCALED, "self.families = source.families", "self.families = source.families[:1]", "the_rival_fits"),
    (SCALED, "for one in shown]", "for one in ()]", "steep_end"),
    ("_identify/process/search.py", "if ring := ", "if ring := None and ", "rings_under_the_noise"),
    (HIDDEN, 'yield finding("hidden_mode", opening=opening)', "pass", "test_hidden_mode"),
    (HIDDEN, "arx.excited[0] > 0", "False", "test_hidden_below_band"),
    (HIDDEN, 'assume == "stable"', 'assume == ""', "test_hidden_mode"),
    (ASSUMED, '"amplitude": 0.4', '"amplitude": 99', "test_nonlinear"),
    (ASSUMED, '"time": 0.8', '"time": 99', "test_plant_changes"),
    (FAULTS, "*_too_short(arx), ", "", "test_record_too_short"),
    (FAULTS, "*_clipping(as_logged), ", "", "test_sensor_clipped"),
    (FAULTS, ", *bursts(refined or arx)", "", "test_uneven_fit"),
    (FAULTS, "if share > _FORGOTTEN:", "if False:", "test_response_missed"),
    (FAULTS, "elif arx.coloured:", "elif False:", "test_residual_coloured"),
    (REPORTING, "logging = logging_faults(identification.as_logged)", "logging = []", "fault_of_the_logger"),
    ("_identify/alternatives.py", "tuple(clamps(identification.best))", "()", "clamp_after"),
    ("_identify/clamps.py", "_LEAK)[0] < least", "_LEAK)[0] < -math.inf", "passes_for_a_clamp"),
    ("_identify/causality.py", "if self._period_in_a_loop:", "if False:", "test_hidden_below_band"),
    ("_identify/causality.py", "whole * (whole > _PLAIN)", "0", "gentle_controller"),
    ("_identify/causality.py", "if gain > _CERTAIN:", "if False:", "behind_a_multisine"),
]
FILES = [
    f"tests/verdict/test_{name}.py"
    for name in ("checks", "below_the_band", "diagnoses", "random_rigs", "rivals", "steps")
]


def outcome(folder, tests):
    """pytest's exit code, from a child process that imports the package in `folder`."""
    if not (child := os.fork()):
        os.chdir(folder)
        sys.path.insert(0, str(folder))
        sys.modules.pop("tests", None)
        sys.modules.pop("tests.verdict", None)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os._exit(pytest.main([*FILES, "-x", "-k", tests, "-p", "no:cacheprovider"]))
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def main(words):
    """With `words`, only the mutants whose text holds one of them."""
    mutants = [one for one in MUTANTS if not words or any(word in one[1] for word in words)]
    sys.dont_write_bytecode, missed = True, 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("ddreg", "tests", "benchmarks"):
            shutil.copytree(ROOT / part, folder / part)
        if outcome(folder, " or ".join(tests for *_, tests in mutants)):
            sys.exit("The tests fail without any mutation.")
        for file, old, new, tests in mutants:
            source = (path := folder / "ddreg" / file).read_text(encoding="utf-8")
            path.write_text(source.replace(old, new), encoding="utf-8")
            caught = old in source and outcome(folder, tests) == pytest.ExitCode.TESTS_FAILED
            path.write_text(source, encoding="utf-8")
            missed += not caught
            print("caught  " if caught else "SURVIVED" if old in source else "STALE   ", file, old, flush=True)
    print(f"{len(mutants) - missed} of {len(mutants)} caught")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main(sys.argv[1:])
