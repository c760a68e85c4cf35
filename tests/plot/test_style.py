import itertools
import re

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from fastsky import InputError, SkyType
from fastsky.plot import style

# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(color, vision):
    rgb = np.array(to_rgb(color))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    x, y, z = np.cbrt(TO_XYZ @ np.dot(vision, linear).clip(0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
def test_any_two_sky_types_differ_to_every_eye(vision):
    seen = [cielab(style.COLORS[kind], VISION[vision]) for kind in SkyType]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 18


@pytest.mark.parametrize(
    ("name", "magic"),
    [("a.PNG", rb"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<svg"), ("a.jpg", b"JFIF")],
)
def test_a_figure_gets_the_format_of_its_name(tmp_path, name, magic):
    style.save_figure(style.new_figure(1, 1), tmp_path / name)
    assert re.search(magic, (tmp_path / name).read_bytes()[:400])


def test_another_name_is_refused():
    with pytest.raises(InputError, match=r"\.png"):
        style.figure_format("sky.csv")


def test_a_failed_drawing_leaves_the_earlier_file(tmp_path):
    (tmp_path / "a.png").write_text("earlier")
    figure = style.new_figure()
    figure.text(0, 0, r"$\broken{$")
    with pytest.raises(ValueError, match="broken"):
        style.save_figure(figure, tmp_path / "a.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
