"""What ``check`` found: whether each pathway holds, and which way it runs."""

from fmri_mediation.report.answer.checked import direction, robustness
from fmri_mediation.report.blocks import Block, Prose, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    Chart,
    Drawn,
    Look,
    intervals,
    key,
)
from fmri_mediation.report.page_tables import SIZE, shown
from fmri_mediation.report.wording import AB_LABEL
from fmri_mediation.results.view import View

_MOST_COLUMNS, _VARIANT_LETTERS = 3, 20


def _variants(view: View, look: Look) -> Drawn:
    table = view.table("checks")
    variants = table["variant"].unique().tolist()
    pathways = list(table.groupby("mediator", sort=False))
    columns = min(len(pathways), 2 if look.is_narrow else _MOST_COLUMNS)
    axes = look.panels(-(-len(pathways) // columns) * (0.3 * len(variants) + 1.0), len(pathways), columns)
    for index, (ax, (mediator, own)) in enumerate(zip(axes, pathways, strict=True)):
        levels = own["variant"].map(variants.index).to_numpy()
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.axvline(own["ab"].iloc[0], color=GREY, linewidth=0.8, linestyle=":")
        merged, kept = own["merged"].to_numpy(), own["keeps_size"].to_numpy()
        for rows, colour in ((kept & ~merged, look.colour(0)), (~kept & ~merged, look.colour(1)), (merged, GREY)):
            intervals(ax, own[rows], levels[rows], colour, "o", 1.5)
        missed = ~own["detected"].to_numpy()
        ax.plot(own["ab"][missed], levels[missed], "o", color="white", markersize=2.5, zorder=5)
        ax.set_yticks(
            range(len(variants)),
            [wrapped(name, _VARIANT_LETTERS, 2) for name in variants] if index % columns == 0 else [""] * len(variants),
        )
        title = wrapped(look.name(str(mediator), "mediator"), look.letters * 2 // 3 // columns, 2)
        ax.set(
            ylim=(len(variants) - 0.5, -0.5),
            title=title,
            xlabel=AB_LABEL if columns == 1 and not look.is_narrow else "ab",
        )
        ax.locator_params(axis="x", nbins=2 if look.is_narrow else 3)
    caption = key(
        "Each leading pathway under other reasonable choices, with 95% intervals. The solid line is zero, and the "
        "dotted one is the pathway as analysed.",
        (~table["detected"], "A hollow point is not detected."),
        (~table["keeps_size"] & ~table["merged"], "The second colour marks one that has lost over half of its size."),
        (table["merged"], "Grey marks a map that merged with others."),
    )
    return look.drawn(axes[0], caption, "Intervals of ab under each variant of the analysis.")


def _blocks(view: View) -> list[Block]:
    has_new_maps = view.table("checks")["map_match"].lt(1).any().item()
    columns = [
        "variant",
        "mediator",
        *SIZE,
        "detected",
        "keeps_size",
        *["matched", "map_match"] * has_new_maps,
        "merged",
    ]
    tests = ["mediator", "ab", "reversed_ab", "reversed_p", "interaction", "interaction_q", "control_ab", "control_p"]
    return [
        VARIANTS,
        Prose("direction", [" ".join(robustness(view)[1:]), " ".join(direction(view))]),
        shown("direction", view.table("direction"), "The reversed model, the interaction, and any control.", tests),
        shown("checks", view.table("checks"), "Each pathway in each variant.", columns),
    ]


VARIANTS = Chart(
    "checks", _variants, lambda view: view.has("checks"), "it has not been through `check`", for_network=True
)
SECTION = Section("Robustness and direction", _blocks, VARIANTS.can_draw)
