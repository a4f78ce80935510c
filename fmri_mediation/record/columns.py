"""What each column of each table means. The sidecars and the page are written from this."""

from typing import NamedTuple


class Meaning(NamedTuple):
    text: str
    units: str = ""


_SD = "standard deviations"
_ORIGINAL = "outcome units a treatment unit"
_AS_INPUT = "as the input"
_PASSES = "at most the false discovery rate that was asked for"

#: What a column gets that a user has added to a result's table.
UNDESCRIBED = Meaning("A column that was added after the analysis.")

#: By the column's name, in any table.
_COLUMNS = {
    "run": Meaning("The run's name."),
    "half": Meaning("The half of the data that gave this estimate."),
    "method": Meaning("pathlasso (omega = 0), pathlasso_0.1 (omega = 0.1 lam), pathlasso_1 (omega = lam) or tslasso."),
    "mediator": Meaning("The mediator's name."),
    "subject": Meaning("The subject's label."),
    "task": Meaning("The task."),
    "outcome": Meaning("The outcome's name; n/a for a, which has none."),
    "unit": Meaning("One standard deviation of the mediator, which is the unit of its a and b.", _AS_INPUT),
    "network": Meaning("The network that the label table gives the region."),
    # Effects
    "a": Meaning("The treatment's effect on the mediator.", _SD),
    "b": Meaning("The mediator's effect on the outcome, with the treatment and other mediators held fixed.", _SD),
    "ab": Meaning("The pathway's effect.", _SD),
    "a_se": Meaning("The standard error of a.", _SD),
    "b_se": Meaning("The standard error of b.", _SD),
    "ab_se": Meaning("The standard error of ab.", _SD),
    "a_df": Meaning("The degrees of freedom of a."),
    "b_df": Meaning("The degrees of freedom of b."),
    "ci_low": Meaning("The lower end of the 95% interval of the unpenalised ab.", _SD),
    "ci_high": Meaning("The upper end of the 95% interval of the unpenalised ab.", _SD),
    "ab_original": Meaning("ab on the data's own scale.", _ORIGINAL),
    "b_log_odds": Meaning("The change in the outcome's log odds with one standard deviation of the mediator."),
    "ab_overlap": Meaning("The sum over voxels of their standardised a times b, each voxel taken alone."),
    "stable_weights": Meaning("How many of the pattern's weights keep their sign in 95% of bootstrap samples."),
    "p_overlap": Meaning(
        "The p-value of the same voxels having both a and b. A learnt pattern must pass this test too."
    ),
    "ab_alone": Meaning("ab with no other mediator in the model, as most papers report it.", _SD),
    "b_alone": Meaning("b with no other mediator in the model.", _SD),
    "ab_lasting": Meaning("ab when each trial's response lasts as long as its reaction time.", _SD),
    "ab_uncorrected": Meaning("ab of the named mediators alone, with no correction. It too must pass the test.", _SD),
    "one_at_a_time": Meaning("Whether b was fitted on its own, as the mediators were too many for one model."),
    # Tests
    "evidence": Meaning("replicated; or else detected; or else none."),
    "detected": Meaning(f"q_pooled is {_PASSES}."),
    "q_pooled": Meaning("The least false discovery rate at which all the data detect the pathway."),
    "confirmed": Meaning("Whether it is replicated. Under the paper's recipe, whether it is detected."),
    "q": Meaning(
        "The least false discovery rate at which the pathway replicates; n/a if replication could not be tested."
    ),
    "p": Meaning("The larger two-sided p-value of a and b."),
    "p_a": Meaning("The two-sided p-value of a, uncorrected."),
    "p_b": Meaning("The two-sided p-value of b, uncorrected."),
    "q_a": Meaning("The least false discovery rate at which a differs from zero."),
    "q_b": Meaning("The least false discovery rate at which b differs from zero."),
    "p_sessions": Meaning("The uncorrected p-value of any difference in ab between sessions."),
    "session": Meaning("The session's label."),
    "quantity": Meaning("a, b, ab, total, direct or indirect; b_alone and ab_alone hold no other mediator fixed."),
    "p_alone": Meaning("The uncorrected p-value of ab_alone."),
    "p_fixed": Meaning("The uncorrected p-value of ab, with responses of one duration."),
    "p_lasting": Meaning("The uncorrected p-value of ab_lasting."),
    "confounding_r2": Meaning(
        "For a finding: the share of the unexplained variance of both mediator and outcome that a hidden cause must "
        "explain to bring b to zero."
    ),
    # Pathway Lasso
    "selected": Meaning("Whether the penalised ab exceeds 0.001 in size. That is no verdict."),
    "refit_a": Meaning("a without the penalty.", _SD),
    "refit_b": Meaning("b without the penalty.", _SD),
    "refit_ab": Meaning("ab without the penalty; n/a if it was not refitted.", _SD),
    "refit_ab_original": Meaning("refit_ab on the data's own scale.", _ORIGINAL),
    "percent_mediated": Meaning("The share of the total effect; n/a if the total's interval covers zero.", "percent"),
    "selection_frequency": Meaning("The share of bootstrap samples in which the chosen penalty selects it."),
    "runs_selected": Meaning("In how many runs pathlasso selects it."),
    "runs_same_sign": Meaning("In how many runs the unpenalised ab has the sign of the overall one."),
    "lam": Meaning("The penalty lambda of equation 3.3, against sums of squares."),
    "omega": Meaning("The penalty omega of equation 3.3, against sums of squares."),
    "n_selected": Meaning("How many pathways are selected."),
    "cv_loss": Meaning("The mean held-out loss a row, of mediator and outcome models together."),
    "chosen": Meaning("Whether cross-validation chose this penalty."),
    "converged": Meaning("Whether the fit and all its folds reached the tolerance on the duality gap."),
    "dual_gap": Meaning("The duality gap: a bound on the objective's distance from its optimum."),
    # Total, direct and indirect effects
    "total": Meaning("The treatment's whole effect on the outcome.", _SD),
    "direct": Meaning("The part of the total effect that passes through no refitted mediator.", _SD),
    "indirect": Meaning("The total effect less the direct one.", _SD),
    "original_scale": Meaning("Multiply an effect by this for the data's own scale.", _ORIGINAL),
    "effect": Meaning("total; direct, which passes through no mediator; or indirect, their difference."),
    "estimate": Meaning("The effect.", _SD),
    "estimate_original": Meaning("The effect on the data's own scale.", _ORIGINAL),
    "se": Meaning("The standard error.", _SD),
    "sd": Meaning("How much the effect differs between subjects, beyond their errors.", _SD),
    # Replicability
    "level": Meaning("cohort: fitted to all subjects at once. subjects: the mean of the subjects' own fits."),
    "run_1": Meaning("The first part of the data that is compared."),
    "run_2": Meaning("The second part."),
    "l2_difference": Meaning("The Euclidean distance between the two parts' penalised ab.", _SD),
    "l2_chance": Meaning("The l2_difference that shuffling one part's mediators gives on average.", _SD),
    "l2_p": Meaning("The chance of an l2_difference this small under shuffling."),
    "jaccard": Meaning("Pathways selected in both parts, over those selected in either; n/a if there are none."),
    "jaccard_chance": Meaning("The mean Jaccard index of random selections of the same sizes."),
    "jaccard_p": Meaning("The chance of an overlap this large between random selections."),
    "step": Meaning("The place on the penalty grid, from the largest penalty."),
    "l1_norm_1": Meaning("The summed sizes of the first run's penalised ab.", _SD),
    "l1_norm_2": Meaning("The summed sizes of the second run's penalised ab.", _SD),
    # What the mediators are
    "modelled": Meaning(
        "False for a mediator that is constant, repeats the treatment, is the outcome's own signal or lies mostly "
        "outside the mask."
    ),
    "region": Meaning("The Harvard-Oxford label within 6 mm of the peak; n/a outside MNI space."),
    "overlaps_outcome": Meaning("Whether the map is centred on the outcome or reaches half its peak there."),
    "outside_brain": Meaning("Whether most of the thresholded map lies outside brain tissue or on the mask's edge."),
    "coverage": Meaning("The share of the parcel that lies in the brain mask."),
    "motion_r2": Meaning("The share of the series' variance, beyond task and drift, that head motion explains."),
    "motion_like": Meaning("Whether motion_r2 exceeds one half."),
    "sign": Meaning("Whether the cluster's values are positive or negative."),
    "size_mm3": Meaning("The cluster's volume.", "mm^3"),
    "peak_value": Meaning("The map's value at the cluster's peak.", "as the map"),
    "voxels": Meaning("How many voxels the cluster has."),
    "cluster_p": Meaning("The chance of so large a cluster anywhere in the mask, by permutation."),
    # What was done
    "frame": Meaning("The frame's number in its run, counted from 1."),
    "time": Meaning("When the frame was taken, on the events' clock.", "s"),
    "censored": Meaning("Whether the frame was left out."),
    "reason": Meaning("Why it was left out."),
    "displacement": Meaning("Framewise displacement; n/a without motion estimates.", "mm"),
    "onset": Meaning("The trial's onset.", "s"),
    "duration": Meaning("The trial's duration.", "s"),
    "used": Meaning("False for a trial that was modelled and then left out."),
    "onset_shift": Meaning("Seconds added to every onset.", "s"),
    "explained": Meaning("The share of the variance that the events explain at that shift, beyond chance."),
    "status": Meaning("done, failed, unfinished, or superseded by another data set."),
    "cause": Meaning("Why the subject failed."),
    # The group
    "subjects": Meaning("How many subjects have an estimate."),
    "ab_covariance": Meaning("The part of ab that comes from a and b going together over subjects.", _SD),
    "share": Meaning("The share of subjects who have both paths, with the cohort's signs."),
    "share_low": Meaning("The lower end of the share's 95% interval."),
    "share_high": Meaning("The upper end of the share's 95% interval."),
    "probability": Meaning(
        "The probability that this subject has the pathway, given the cohort. It is n/a where it would be over one "
        "half for a pathway that is not detected."
    ),
    "outlier": Meaning("Whether ab lies over four robust standard deviations from the subjects' median."),
    "same_sign": Meaning("The share of subjects whose ab has the sign of the mean."),
    "icc": Meaning("ICC(3,1) of ab between the two halves of the data. It is low when subjects differ little."),
    "mean": Meaning("The subject's mean of the mediator.", _AS_INPUT),
    "term": Meaning("The tested column; for labels, the label that is compared with the reference."),
    "value": Meaning("The subject's value of that term; for a label, 1 or 0."),
    "difference": Meaning("The mean within-subject difference of ab: the first question less the second.", _SD),
    # Checks and power
    "variant": Meaning("The choice that was changed."),
    "map_match": Meaning("The correlation of the matched map with the original one; 1 if the mediator is the same."),
    "matched": Meaning("The mediator of this variant that matches the original one best."),
    "merged": Meaning("Whether fewer components merged this map with others, so that the variant cannot test it."),
    "keeps_size": Meaning("Whether the pathway keeps its sign and at least half of its size."),
    "neighbours": Meaning("Whether it lies so close to the outcome that blur could join them. It is never detected."),
    "reversed_ab": Meaning("ab when outcome and mediator change places.", _SD),
    "reversed_p": Meaning("The uncorrected p-value of reversed_ab."),
    "interaction": Meaning("The difference in b when the treatment is its own moderator.", _SD),
    "interaction_p": Meaning("The uncorrected p-value of the interaction."),
    "interaction_q": Meaning("The false discovery rate of the interaction, over the pathways in this table."),
    "control_ab": Meaning("ab when each subject's outcome is replaced by another subject's.", _SD),
    "control_p": Meaning("The uncorrected p-value of control_ab."),
    "runs": Meaning("The number of runs for each subject."),
    "rows": Meaning("The number of rows."),
    "power": Meaning("The chance of finding the pathway at the pilot's false discovery rate."),
    "power_low": Meaning("The power if the effect is at the low end of its 80% interval."),
    "power_high": Meaning("The power if the effect is at the high end of its 80% interval."),
    "ab_corrected": Meaning("The pilot's ab, corrected for the winner's curse.", _SD),
}
#: Formats before 5 have these, and keep them when they are saved elsewhere.
_COLUMNS |= {
    "b_own": Meaning("This subject's b, drawn towards the cohort's. It is unfit for comparing people.", _SD),
    "ab_own": Meaning("The subject's a times b_own.", _SD),
    "prevalence": Meaning("The share of subjects whose own two halves both reach p <= 0.05."),
}
_ENDS = {"low": "lower", "high": "upper"}
_COLUMNS |= {f"peak_{axis}": Meaning(f"The peak's {axis} coordinate, in the images' space.", "mm") for axis in "xyz"}
_COLUMNS |= {f"trans_{axis}": Meaning(f"The head's translation along {axis}.", "mm") for axis in "xyz"}
_COLUMNS |= {f"rot_{axis}": Meaning(f"The head's rotation about {axis}.", "rad") for axis in "xyz"}
_COLUMNS |= {
    f"{path}_sd": Meaning(f"How much {path} differs between subjects, beyond their errors.", _SD)
    for path in ("a", "b", "ab")
}
_COLUMNS |= {
    f"{effect}_ci_{end}": Meaning(f"The {word} end of the {effect} effect's 95% interval.", _SD)
    for effect in ("total", "direct", "indirect", "reversed", "interaction")
    for end, word in _ENDS.items()
}
_COLUMNS |= {
    f"{prefix}_ci_{end}": Meaning(f"The {word} end of the 95% interval of {name}.", units)
    for prefix, name, units in (("a", "a", _SD), ("b", "b", _SD), ("original", "ab_original", _ORIGINAL))
    for end, word in _ENDS.items()
}


def _test_of(what: str, suffix: str = "", units: str = _SD) -> dict[str, Meaning]:
    meanings = {
        f"ci_{end}": Meaning(f"The {word} end of the 95% interval of {what}.", units) for end, word in _ENDS.items()
    }
    meanings["p"] = Meaning(f"The two-sided p-value of {what}, uncorrected.")
    meanings["q"] = Meaning(f"The least false discovery rate at which {what} is detected.")
    return {name + suffix: meaning for name, meaning in meanings.items()} | {
        "confirmed": Meaning("Whether it is detected.")
    }


def _slopes() -> dict[str, Meaning]:
    meanings = {}
    for suffix, path in {"": "ab", "_a": "a", "_b": "b"}.items():
        units = f"{_SD} a unit of the term"
        meanings[f"slope{suffix}"] = Meaning(f"How much {path} changes with one unit of the term.", units)
        meanings |= _test_of(f"the slope of {path}", suffix, units)
    return meanings


def _region_effects() -> dict[str, Meaning]:
    effects = {
        "total": "The treatment's whole effect on the region, which is its a.",
        "direct": "The part of the total effect that the other regions do not explain.",
        "indirect": "The sum of the region's pathways through all other regions.",
    }
    meanings = {"region": Meaning("The region's name."), "anatomy": _COLUMNS["region"]}
    for name, text in effects.items():
        test = _test_of(f"the {name} effect")
        meanings |= {name: Meaning(text, _SD), f"q_{name}": test["q"], f"p_{name}": test["p"]}
        meanings[f"{name}_se"] = Meaning(f"The standard error of the {name} effect.", _SD)
        meanings |= {f"{name}_{end}": test[end] for end in ("ci_low", "ci_high")}
    return meanings


def _by_level(level: str) -> dict[str, Meaning]:
    tests = _test_of("the row's ab") | {f"q_{path}": _test_of(f"the row's {path}")["q"] for path in "ab"}
    return tests | {"level": Meaning(level), "value": Meaning("The moderator's value at this level.", _AS_INPUT)}


def _pair_by_pair() -> dict[str, Meaning]:
    meanings: dict[str, Meaning] = {}
    for path in ("b", "ab"):
        name, what = f"{path}_alone", f"{path} with no other mediator held fixed"
        test = _test_of(f"the change in {what}")
        meanings |= {name: Meaning(f"{what}.", _SD), f"p_{name}": test["p"], f"q_{name}": test["q"]}
        meanings[f"{name}_se"] = Meaning(f"The standard error of {what}.", _SD)
        meanings |= {f"{name}_{end}": _test_of(what)[end] for end in ("ci_low", "ci_high")}
    return meanings


_LEVEL = Meaning("A moderator's level or a treatment's label; or difference or overall, which compare them.")
#: Columns that mean something else in one table.
_BY_TABLE = {
    "findings": _test_of("the estimate")
    | {
        "mediator": Meaning(
            "The mediator's name, or a hypothesis's label; n/a for a total, direct or indirect effect."
        ),
        "level": _LEVEL,
        "term": Meaning(
            "mean for the sample's or the cohort's value; COL = LABEL for one label's own; COL: LABEL for its "
            "difference from the reference; COL for a slope, or for any difference between labels; A * B for an "
            "interaction; icc for the agreement between sessions or halves."
        ),
        "p": Meaning("The uncorrected p-value, in the least favourable version of the model."),
        "q": Meaning("The least false discovery rate at which it is detected, among the rows of its question."),
        "detected": Meaning(f"q is {_PASSES}."),
        "replicated": Meaning(
            "Whether two independent halves of the data also agree on it; n/a if that was not tested."
        ),
    },
    "group": _test_of("the mean ab") | {"motion_like": Meaning("Whether the mean motion_r2 exceeds one half.")},
    "totals": _test_of("the effect"),
    "comparison": _test_of("the difference"),
    "moderators": _slopes(),
    "comparison_moderators": _slopes(),
    "moderation": _by_level(
        "The moderator's level. In the row difference, a, b and ab are each the last level's less the first's; with "
        "three labels or more it holds only the tests of any difference."
    )
    | _pair_by_pair(),
    "labels": _by_level("The label that is compared with the reference. The row overall tests all labels at once."),
    "level_checks": _by_level("The row of moderation.tsv or labels.tsv: difference or overall."),
    "regions": _region_effects(),
    "network": _test_of("the pathway")
    | {
        "mediator": Meaning("The region that the pathway passes through."),
        "outcome": Meaning("The region that it leads to."),
        "p": Meaning("The pathway's uncorrected p-value; for one subject, the larger of those of a and b."),
        "both_ways": Meaning("Whether the reverse pathway is detected too. The two are then one coupled pair."),
        "neighbours": Meaning(
            "Whether the two regions lie so close that blur could join them, and are never detected; n/a without "
            "places."
        ),
    },
    "hypotheses": _test_of("the hypothesis's effect")
    | {
        "hypothesis": Meaning("The hypothesis's label."),
        "expression": Meaning("The hypothesis as it was given."),
        "chain": Meaning("Whether it is a chain, whose order is assumed."),
        "estimate": Meaning("The pathway's ab, a sum or difference of them, or the product of a chain's links.", _SD),
        "q": Meaning("The least false discovery rate at which it is detected, among the named hypotheses alone."),
    },
    "timeseries": {
        name: Meaning(f"The {name}, less the nuisance terms; n/a at censored frames.", _AS_INPUT)
        for name in ("treatment", "outcome")
    },
    "design": {"treatment": Meaning("The treatment, before the nuisance terms are removed.", _AS_INPUT)},
    "checks": {"detected": Meaning("Whether this variant finds the pathway, at the result's false discovery rate.")},
    "power": {
        "subjects": Meaning("The number of subjects, over all groups."),
        "term": Meaning(
            "mean for the cohort's pathway; else the term of the findings whose difference is planned for."
        ),
        "ab_corrected": Meaning("The pilot's effect, corrected for the winner's curse.", _SD),
    },
    "people": {
        "level": _LEVEL,
        "estimate": Meaning("The subject's own value of the effect, in this session if one is named.", _SD),
        "label": Meaning("Their label in the tested column."),
        "group": Meaning("Their label in the column that it interacts with."),
    },
    "voxelwise_tests": {
        "level": _LEVEL,
        "volume": Meaning("The question's volume in the voxelwise_test images, counted from 1."),
        "voxels": Meaning("How many voxels pass the false discovery rate."),
        "higher": Meaning("How many of those have a positive difference."),
        "clusters": Meaning("How many clusters are larger than chance allows."),
        "q": Meaning("The least false discovery rate at which any voxel passes."),
    },
    "voxelwise_clusters": {
        "q": Meaning("The least voxelwise false discovery rate in the cluster."),
        "peak_value": Meaning("ab at the cluster's peak, which is where it is largest in size.", _SD),
        **{
            path: Meaning(f"The mean of the voxels' {path}. They were chosen for it, so it is too large.", _SD)
            for path in ("a", "b", "ab")
        },
    },
}
#: In these tables, the user's own names are columns.
_OWN_COLUMNS = {
    "timeseries": Meaning("This mediator's series, less the nuisance terms; n/a at censored frames.", _AS_INPUT),
    "design": Meaning("A term that was held fixed; n/a in a run that does not have it.", _AS_INPUT),
}
#: How a, b and ab were estimated, by table.
_ESTIMATED = {
    "pathways": "Penalised.",
    "mediators": "Unpenalised, from all the data.",
    "pooled": "Unpenalised, from all the data, with no safeguard.",
    "estimates": "Unpenalised, from this half alone.",
    "subjects": "The subject's own, unpenalised, in the cohort's unit.",
    "group": "The weighted mean over subjects.",
}


def describe(table: str, column: str) -> Meaning:
    own = _BY_TABLE.get(table, {}).get(column)
    if own:
        return own
    if table in _OWN_COLUMNS and column != "run":
        return _OWN_COLUMNS[table]
    meaning = _COLUMNS.get(column, UNDESCRIBED)
    if column in ("a", "b", "ab") and table in _ESTIMATED:
        return meaning._replace(text=f"{meaning.text} {_ESTIMATED[table]}")
    return meaning
