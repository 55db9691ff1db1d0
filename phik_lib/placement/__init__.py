"""Where sensors should go: planned ahead (`place_sensors`), or one by one (`learning`)."""

from .greedy import CRITERIA, MAX_PLAN_VALUES, place_sensors

__all__ = ["CRITERIA", "MAX_PLAN_VALUES", "place_sensors"]
