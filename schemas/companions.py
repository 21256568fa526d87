"""The tables of the companion models: `[cape_cod]`, `[kalman]`, `[glm]` and `[shrinkage]`."""

from schemas.base import Settings


class CapeCodSettings(Settings):
    pass


class KalmanSettings(Settings):
    enabled: bool = True


class GlmSettings(Settings):
    enabled: bool = True


class ShrinkageSettings(Settings):
    enabled: bool = False
