"""Groups of tests, by how their ids begin. Each group is a marker, as in `pytest -m quick`."""

GROUPS = {
    # Compiling is most of the suite's time, so by default only these get XLA's optimisations.
    # They hold every method in both loops, and whatever depends on the code that XLA emits.
    "optimised": (
        "tests/api/test_checkpoint.py::test_sigkills_change_no_bit",
        "tests/api/test_devices.py",
        "tests/api/test_pure.py",
        "tests/benchmarks/",
        "tests/compat/",
        "tests/methods/test_every_method.py::test_both_loops_make_the_same_search",
        "tests/releases/",
        "tests/runtime/test_cache.py",
        "tests/test_docs.py",
    ),
    # A few minutes of tests that touch every dependency. CI runs them on the oldest and newest versions.
    "quick": (
        "tests/api/test_checkpoint.py::test_a_stopped_search_resumes_to_the_same_bits",
        "tests/api/test_devices.py::test_runs_spread_over_local_devices",
        "tests/api/test_minimize.py::test_scipy_can_call_it",
        "tests/api/test_pure.py::test_solve_steps_and_minimize_are_one_search",
        "tests/cli/test_run.py::test_json_and_plot_agree_with_the_library",
        "tests/compat/",
        "tests/methods/test_auto.py::test_the_vessel",
        "tests/problem/test_evaluation.py::test_one_call",
        "tests/problem/test_objective.py::test_a_float64_array_serves",
        "tests/problem/test_objective.py::test_arrays_inside_jitted_functions_are_told_apart",
        "tests/problem/test_objective.py::test_what_cannot_be_compiled_runs_on_the_host",
        "tests/releases/test_0_1_0.py::test_a_checkpoint_from_the_compiled_polish_resumes",
        "tests/releases/test_0_1_0.py::test_a_checkpoint_resumes_in_both_loops[coa-plus]",
        "tests/releases/test_0_1_0.py::test_a_checkpoint_resumes_in_both_loops[coa]",
        "tests/releases/test_0_1_0.py::test_a_pickled",
        "tests/runtime/test_cache.py::test_a_later_script",
        "tests/study/test_anytime.py::test_the_first_hits_and_the_ert",
        "tests/study/test_imported.py",
        "tests/study/test_paper.py::test_nothing_in_a_figure",
        "tests/study/test_report.py::test_the_least_of_studies_get_a_report",
        "tests/study/test_running.py::test_a_dask_cluster_needs_no_shared_disk",
        "tests/test_optuna.py::test_a_study_in_sqlite_resumes_as_if_unbroken",
        "tests/test_optuna.py::test_constraints",
        "tests/test_sklearn.py::test_a_pipeline_with_a_list_of_spaces_and_several_metrics",
        "tests/test_sklearn.py::test_whole_generations_may_fail",
        "tests/tuning/test_tune.py::test_workers_do_not_change_the_result",
    ),
}
