"""Where things are: distances (`geometry`), and `interpolation` on a `grid` or in a `mesh`.

The cells of a mesh come from `cells`, `seams` or a `triangulation`. They are searched through
`boxes` and `projection`, and `walls` says how far a curved boundary reaches beyond them. Values
that belong to cells, not nodes, are interpolated in `volumes`. `scatter` picks a few points to
stand for all.
"""
