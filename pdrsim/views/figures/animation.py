"""A run as a GIF."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pdrsim.agents.signals import OBJECTIVE
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.errors import printable
from pdrsim.support.progress import show_progress
from pdrsim.trajectory.replay import Replay
from pdrsim.views.figures.charts import fit_fonts
from pdrsim.views.figures.network import (
    LINES,
    NetworkMap,
    round_axes,
    styled,
    utilisation_legend,
)
from pdrsim.views.scene import INK, event_marks, fullest_shown, is_light, scene_at, shown_rounds
from pdrsim.views.text.summary import headline

MOST_FRAMES, TITLE_LETTERS = 70, 100
FRAME_MILLISECONDS, LAST_MILLISECONDS = 120, 2500


def _without(canvas: FigureCanvasAgg, moving: list[Artist]) -> Any:
    """All that stands still is drawn once, in the layout of the first frame."""
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    canvas.figure.set_layout_engine("none")
    return canvas.copy_from_bbox(canvas.figure.bbox)


def write_animation(replay: Replay, path: Path) -> None:
    stored, pictures, tallest = replay.stored, list[Image.Image](), 0.0
    objective = stored.scalars[:, OBJECTIVE]
    with styled():
        figure = Figure((9.6, 5), dpi=100, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        panels, widths = ("mz", (2.3, 1)) if stored.length > 1 else ("m", None)
        axes = figure.subplot_mosaic(panels, width_ratios=widths)
        title = textwrap.fill(printable(headline(stored_summary(stored))), TITLE_LETTERS)
        figure.suptitle(title, x=0.01, ha="left", fontsize=11, fontweight="bold")
        network_map = NetworkMap(axes["m"], stored.experiment.problem.network, heights=True)
        light = is_light(replay)
        last = scene_at(replay, int(stored.frame_rounds[-1]), light).utilisation
        full = None if replay.goal.limits_load else fullest_shown(last)
        utilisation_legend(figure, axes["m"], full)
        moving: list[Artist] = [axes["m"]]
        if "z" in axes:
            axes["z"].plot(objective, color=LINES[0])
            round_axes(axes["z"], "Objective z", event_marks(replay))
            (cursor,) = axes["z"].plot([], [], "o", color=INK)
            moving.append(cursor)
        fit_fonts(figure)
        for done, round in enumerate(rounds := shown_rounds(replay, MOST_FRAMES, light)):
            show_progress("Drawing the frames", done, len(rounds))
            scene = scene_at(replay, round, light)
            heights = np.nan_to_num(scene.height) * (not light)
            tallest = max(tallest, float(np.abs(heights).max(initial=0)))
            network_map.show(scene.utilisation, scene.capacity, full, heights / (tallest or 1))
            if "z" in axes:
                key = "" if light else "\nPurple vertices have flow to give, and green ones want it"
                axes["m"].set_title(f"The agents' flow in round {round:,}{key}")
                cursor.set_data([round], [objective[round]])
            if not pictures:
                background = _without(canvas, moving)
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            pictures.append(picture.quantize(255, Image.Quantize.FASTOCTREE))
    durations = [FRAME_MILLISECONDS] * (len(pictures) - 1) + [LAST_MILLISECONDS]
    timing = durations if len(pictures) > 1 else durations[0]
    pictures[0].save(
        path, "GIF", save_all=True, append_images=pictures[1:], duration=timing, loop=0
    )
