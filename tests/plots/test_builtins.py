"""`polhode plot` and `polhode report` on every built-in scenario."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from PIL import Image

from polhode_scenarios.scenario.builtin import builtin_paths
from polhode_scenarios.views.plots.plot import Plot
from polhode_scenarios.views.plots.spheres import Motion
from polhode_scenarios.views.plots.timeline import Timeline
from polhode_scenarios.views.view import viewed
from tests.plots.support import Page, line, words_in

EXPECTED = {
    "ajisai": "spin period rates polhode sky energy error orbit",
    "lares": "spin period rates polhode sky energy error orbit",
    "mms": "spacecraft",
    "mms-boom-break": "break spacecraft spread trends density",
    "mms-break-uncertainty": "accuracy spread trends density",
    "mms-doppler": "estimate residuals",
    "mms-fuel-asymmetry": "arcs estimate residuals",
    "mms-locate-break": "posterior spacecraft",
    "mms-modes": "frequencies spread trends",
    "mms-precession": "spin rates polhode sky energy error orbit",
    "mms-ringing": "spin rates ringing booms energy",
    "mms-year": "operations spin rates polhode sky energy error orbit",
    "topex": "spin period rates polhode sky energy error orbit",
    "tricom-1r": "spin rates polhode energy",
    "tricom-fit": "telemetry residuals band record correlations search",
    "tricom-flat-spin": "spin rates energy trends",
    "tricom-mission": "spin rates polhode sky energy error orbit",
    "tricom-oscillation": "spin rates polhode sky torques magnetometer energy error orbit",
}


@pytest.mark.parametrize("name", builtin_paths())
def test_plot_and_report(name, builtin, cli, monkeypatch):
    result, drawn, render = builtin(name), {}, Plot.render

    def render_once(plot, view):
        if plot.name not in drawn:
            drawn[plot.name] = render(plot, view)
        return drawn[plot.name]

    monkeypatch.setattr(Plot, "render", render_once)
    status, _, messages = cli("plot", result.path)
    assert status == 0
    said = [text for text in messages.splitlines() if "(first use only)" not in text]
    assert said == [f"polhode: wrote {name}-{figure}.png" for figure in drawn]
    assert list(drawn) == EXPECTED[name].split() if name in EXPECTED else drawn
    for figure, _ in drawn.values():
        figure.set_layout_engine("none")  # it is laid out now, and the report need not repeat that
    for path in Path().glob("*.png"):
        ink = matplotlib.image.imread(path)[..., :3].min(axis=-1) < 0.9
        assert ink.mean() > 0.01
        assert not ink[:, [0, -1]].any() and not ink[[0, -1]].any(), f"{path} is cut off"

    assert cli("report", result.path) == (0, "", f"polhode: wrote {name}.html\n")
    page = Page(Path(f"{name}.html"))
    assert page.tags.count("img") == len(drawn)
    assert result.attrs["finding"].split()[0] in page.text
    assert result.attrs["fingerprint"] in page.text


def test_the_posterior_drawn_holds_95_percent_within_the_interval(builtin):
    result = builtin("mms-locate-break")
    place, density = line(
        result.plot(figures="posterior")["posterior"].axes[1], "posterior density"
    )
    area = np.append(0, np.cumsum(np.diff(place) * (density[1:] + density[:-1]) / 2))
    assert area[-1] == pytest.approx(1, abs=0.003)
    below = np.interp(result["break_interval_m"][0], place, area)
    assert below == pytest.approx([0.025, 0.975], abs=0.003)


def test_the_report_of_a_fit_leads_with_its_values(builtin, cli):
    result = builtin("tricom-fit")
    assert cli("report", result.path)[0] == 0
    lead = f"ConclusionThe best fit has damper viscosity {result['estimate'][0, 0]:.5g} ± "
    assert lead in Page(Path("tricom-fit.html")).text


def test_the_cut_boom_is_the_one_marked(builtin):
    result = builtin("mms-boom-break")
    above = result.plot(figures="spacecraft", case=7)["spacecraft"].axes[0]
    x, y = np.diff(line(above, "short boom"))[:, 0]
    assert np.hypot(x, y) == pytest.approx(result["spacecraft.booms.sdp1.break_m"][7], rel=1e-3)
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(30, abs=0.1)
    assert [item.get_label() for item in above.lines].count("whole boom") == 3


def test_boom_mass_against_the_break_follows_the_wire(builtin):
    axes = builtin("mms-boom-break").plot(figures="break")["break"].axes[0]
    place, mass = line(axes, "median")
    assert axes.get_title("left") == "Boom's mass (kg)"
    assert mass[place < 56] == pytest.approx(0.00506 * place[place < 56], abs=2e-4)


def test_a_lost_phase_is_drawn_as_mean_and_envelope(builtin):
    result = builtin("tricom-flat-spin")
    figure = result.plot(figures="rates", case=2)["rates"]
    strip, _, about_y, _ = figure.axes
    assert line(about_y, "mean")[1] == pytest.approx(result["rate_deg_s"][2, 1:, 1])
    band = about_y.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == result["rate_envelope_deg_s"][2, :, 1].max() > 100
    direct = strip.patches[1].get_data()
    assert direct.values == pytest.approx(1 - result["averaged_fraction"][2, 1:], abs=1e-9)
    assert "integrated directly" in words_in(figure)


def test_sparse_outputs_are_not_joined(builtin):
    figure = builtin("tricom-1r").plot(figures="rates")["rates"]
    assert [item.get_linestyle() for item in figure.axes[0].lines] == ["None"]
    assert "too sparse" in words_in(figure)


def test_polhodes_rebuilt_from_the_envelope_have_the_energy_of_the_run(builtin):
    with viewed(builtin("tricom-flat-spin"), case=2) as view:
        timeline = Timeline(view)
        motion = Motion(view, timeline)
        ratios = 2 * view.one("energy_j") / (view.one("momentum_n_m_s") ** 2).sum(axis=1)
    assert len(motion.polhodes) > 10
    for time, points in motion.polhodes:
        ratio = (points**2 / motion.moments).sum(axis=1)
        assert np.ptp(ratio) < 1e-4 * ratio.mean()
        assert ratio.mean() == pytest.approx(np.interp(time, timeline.time, ratios), rel=0.02)


def test_the_sky_chart_is_true_in_distance(builtin):
    result = builtin("mms-precession")
    chart, ascension, declination = result.plot(figures="sky")["sky"].axes[:3]
    first, last = result["momentum_n_m_s"][0, [0, -1]]
    turn = np.degrees(np.arctan2(np.linalg.norm(np.cross(first, last)), first @ last))
    east, north = (line(chart, "end") - line(chart, "start"))[:, 0]
    assert np.hypot(east, north) == pytest.approx(turn, rel=1e-3)
    for axes, step in ((ascension, east), (declination, north)):
        assert np.sign(np.diff(axes.lines[0].get_ydata()[[0, -1]])) == np.sign(step)


def test_free_booms_are_animated_and_nothing_else_is(builtin, cli):
    assert cli("plot", builtin("mms-ringing").path, "-o", "booms.gif")[0] == 0
    with Image.open("booms.gif") as frames:
        first = np.array(frames.convert("L"))
        frames.seek(frames.n_frames - 1)
        assert frames.n_frames == 300
        assert (np.array(frames.convert("L")) != first).mean() > 1e-3
    status, _, messages = cli("plot", builtin("mms").path, "-o", "none.gif")
    assert status == 2
    assert 'propagate.booms = "free"' in messages
