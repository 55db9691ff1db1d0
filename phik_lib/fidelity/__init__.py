"""Many coarse runs and a few fine ones.

It offers the `selection` of runs by `pivoting`, the `lifted` ensemble with its `lifting_error`,
and `multilevel` statistics as a rival.
"""
