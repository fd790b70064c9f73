from support.studies import edit, rows_of, write_study

STUDY = """
networks = ["ring.m"]
estimators = []
pmu.angle_sigma_deg = 0.05
placement = [{name = "two more", budget = 2}]
"""


def test_a_budget_is_spent_with_the_studys_sigmas(run, out, tmp_path):
    study = write_study(tmp_path, STUDY)
    run(study)
    (precise,) = rows_of(out, "placements")
    edit(study, "0.05", "0.5")
    run(study)
    (coarse,) = rows_of(out, "placements")

    assert [len(row["steps"]) for row in (precise, coarse)] == [2, 2]
    assert precise["error_before_pu"] == coarse["error_before_pu"]
    assert precise["predicted_error_pu"] < coarse["predicted_error_pu"]
