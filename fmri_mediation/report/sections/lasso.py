"""Pathway Lasso beside the other methods: replicability (the paper's Table 4 and Figure 6), and tuning."""

from typing import Any

import numpy as np

from fmri_mediation.report.answer.caveats import of_level, selections
from fmri_mediation.report.blocks import Block, Prose, Section
from fmri_mediation.report.figures.sheet import (
    GREY,
    INK,
    Chart,
    Drawn,
    Look,
    plain_log,
)
from fmri_mediation.report.page_tables import in_ranked_order, shown
from fmri_mediation.report.wording import METHOD_NAMES
from fmri_mediation.results.view import View

_MEASURES = {"ℓ2 difference of ab": ("l2_difference", "l2_chance"), "Jaccard index": ("jaccard", "jaccard_chance")}
#: Up to this many runs get a curve each; more get their median and their range.
_MOST_CURVES = 2
_LEAST_GAP = 1e-18
_OPENING = "Pathway Lasso selects pathways that help to predict. To be selected is not to be detected."
#: With more runs than this, the table gives the means over their pairs.
_MOST_RUNS_PAIRED = 4


def _colour(method: str, look: Look) -> Any:
    return look.colour(list(METHOD_NAMES).index(method))


def _replicability(view: View, look: Look) -> Drawn:
    pairs = of_level(view.table("replicability"))
    chosen = pairs.groupby("method", sort=False).mean(numeric_only=True)
    along = of_level(view.table("replicability_path")).groupby(["method", "step"], sort=False).mean(numeric_only=True)
    axes = look.panels(4.5 + look.is_narrow, 4, 2)
    entries = {}
    for (label, (column, by_chance)), bars, curves in zip(_MEASURES.items(), axes[::2], axes[1::2], strict=True):
        places = np.arange(len(chosen))
        bars.bar(places, chosen[column], 0.65, color=[_colour(method, look) for method in chosen.index])
        bars.hlines(chosen[by_chance], places - 0.42, places + 0.42, INK, linestyles=":")
        bars.set_xticks(places, [METHOD_NAMES[method].removeprefix("PathLasso, ") for method in chosen.index])
        bars.tick_params(axis="x", labelrotation=45 if look.is_narrow else 0)
        bars.set(ylabel=label, xlabel="At the chosen penalty")
        for method in chosen.index:
            path = along.loc[method]
            size = (path["l1_norm_1"] + path["l1_norm_2"]) / 2
            (entries[METHOD_NAMES[method]],) = curves.plot(size, path[column], color=_colour(method, look))
            if by_chance in path:
                curves.plot(size, path[by_chance], ":", color=_colour(method, look))
        curves.set_xlabel("Mean ℓ1 norm of ab")
    for ax in axes[2:]:
        ax.set_ylim(0, 1.03)
    (entries["by chance"],) = axes[1].plot([], [], ":", color=INK)
    look.legend(axes[1], [(handle, label) for label, handle in entries.items()], len(entries))
    between = "between the halves of the whole cohort's data" if view.is_group else "between runs"
    averaged = ", averaged over pairs" if len(pairs) > len(chosen) else ""
    caption = (
        f"Agreement {between}{averaged}, for each method: at the cross-validated penalty, and along the path. "
        "A small ℓ2 difference or a large Jaccard index means "
        "something only beside its value by chance, which is dotted."
    )
    return look.drawn(axes[0], caption, "Bars and curves of the ℓ2 difference and the Jaccard index for each method.")


def _tuning(view: View, look: Look) -> Drawn:
    table = view.table("tuning")
    fits = table.groupby(["method", "run"], sort=False)
    table = table.assign(
        penalty=table[["lam", "omega"]].max(axis=1),
        excess=table["cv_loss"] - fits["cv_loss"].transform("min"),
        gap=table["dual_gap"].clip(lower=_LEAST_GAP),
        step=fits.cumcount(),
    )
    loss_ax, gap_ax = look.panels(2.7 + 0.3 * look.is_narrow, 2, 2)
    are_many = len(view.runs) > _MOST_CURVES
    entries = {}
    for method, rows in table.groupby("method", sort=False):
        colour = _colour(str(method), look)
        summary = {"penalty": "median", "excess": "median", "gap": "max"}
        curves = [rows.groupby("step").agg(summary)] if are_many else [run for _, run in rows.groupby("run")]
        for curve in curves:
            (entries[METHOD_NAMES[str(method)]],) = loss_ax.plot(curve["penalty"], curve["excess"], color=colour)
            gap_ax.plot(curve["penalty"], curve["gap"], color=colour, linewidth=0.8)
        best = rows[rows["chosen"]]
        loss_ax.plot(
            best["penalty"], best["excess"], "o", color=colour, markersize=4, markeredgecolor=GREY, markeredgewidth=0.4
        )
    loss_ax.set(xscale="log", xlabel="Penalty", ylabel="Held-out loss above its least")
    gap_ax.set(xscale="log", yscale="log", xlabel="Penalty", ylabel="Largest duality gap")
    for axis in (loss_ax.xaxis, gap_ax.xaxis, gap_ax.yaxis):
        plain_log(axis)
        axis.get_major_locator().set_params(numticks=3 if look.is_narrow else 6)
    look.legend(gap_ax, [(handle, label) for label, handle in entries.items()], len(entries))
    unconverged = int((~table["converged"]).sum())
    state = f"Fits at {unconverged} penalties did not converge." if unconverged else "Every fit converged."
    curves_are = "One curve for each method and run" if len(view.runs) > 1 else "One curve for each method"
    if are_many:
        curves_are = "Each method's median over runs"
    caption = (
        f"{curves_are}; dots mark the chosen penalties. The duality gap bounds each fit's distance from its optimum. "
        f"{state}"
    )
    return look.drawn(loss_ax, caption, "Cross-validation loss and duality gap against the penalty.")


def _agreement(view: View) -> list[Block]:
    pairs = view.table("replicability")
    caption = "Agreement at the cross-validated penalty, beside chance."
    if len(view.runs) > _MOST_RUNS_PAIRED:
        means = pairs.drop(columns=["l2_p", "jaccard_p"]).groupby("method", sort=False).mean(numeric_only=True)
        pairs = means.reset_index()
        caption += " These are means over pairs; each pair is in the file."
    measures = ["l2_difference", "l2_chance", "l2_p", "jaccard", "jaccard_chance", "jaccard_p"]
    pair = ["run_1", "run_2"] if len(view.runs) > 2 else []
    return [
        Prose("selections", [" ".join([_OPENING, *selections(view)])]),
        REPLICABILITY,
        shown("replicability", pairs, caption, ["method", "level", *pair, *measures]),
    ]


def _fits(view: View) -> list[Block]:
    fits = view.headline("pathways")
    selected = in_ranked_order(fits[fits.groupby("mediator")["selected"].transform("any")], view)
    refits = ["selected", "selection_frequency", "ab", "refit_ab", "ci_low", "ci_high", "percent_mediated"]
    effects = [f"{effect}{end}" for effect in ("total", "direct", "indirect") for end in ("", "_ci_low", "_ci_high")]
    if view.claim == "paper":
        each, columns = view.table("effects"), ["method", "run", "n_selected", *effects]
        caption = "Total, direct and indirect effects, refitted on each method's selection, with 95% intervals."
    else:  # the refit holds all mediators, and so is the same for every method
        each, columns = view.headline("effects")[: 0 if len(view.runs) < 2 else None], ["run", *effects]
        caption = "Total, direct and indirect effects in each run, with 95% intervals."
    return [
        *([] if view.has("replicability") else [Prose("selections", [_OPENING])]),
        shown(
            "pathways",
            selected,
            "The pathways that Pathway Lasso (ω = 0) selects.",
            ["mediator", "run", "half", *refits],
        ),
        shown("effects", each, caption, [*columns, "percent_mediated"]),
        TUNING,
    ]


REPLICABILITY = Chart(
    "replicability", _replicability, lambda view: view.has("replicability"), "it has no two runs to compare"
)
TUNING = Chart("tuning", _tuning, lambda view: view.has("tuning"), "it has no table of tuning")
AGREEMENT = Section("Do Pathway Lasso's selections agree?", _agreement, REPLICABILITY.can_draw, is_folded=True)
FITS = Section("Pathway Lasso's fits", _fits, lambda view: view.has("pathways"), is_folded=True)
