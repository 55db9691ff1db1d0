"""Where things are: distances (`geometry`), cells (`cells`) and `interpolation` in them."""
