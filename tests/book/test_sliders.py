"""The sliders of the Methods chapters, on the built site."""

import pytest

pytestmark = pytest.mark.browser


@pytest.mark.parametrize(
    ("name", "label", "ends"),
    [
        ("kriging", "Length scale", ["0.01", "0.4"]),
        ("phik", "Nugget", ["10⁻¹⁶", "100"]),
        ("biphik", "Fine runs", ["9", "33"]),
    ],
)
def test_a_slider_shows_one_frame_for_each_value(html, tab, name, label, ends):
    tab.goto((html / f"notebooks/{name}.html").as_uri())
    control = tab.get_by_role("slider", name=label)
    shown, value = tab.locator(".slider img:visible"), tab.locator(".slider output")
    assert shown.get_attribute("data-label") == value.inner_text()
    assert not tab.locator(".slider-hint").is_visible()
    pictures = set()
    for key, text in zip(["Home", "End"], ends, strict=True):
        control.press(key)
        assert value.inner_text() == shown.get_attribute("data-label") == text
        pictures.add(shown.get_attribute("src"))
    assert len(pictures) == 2
