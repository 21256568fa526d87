"""The settings in force for one line."""

from schemas.base import Settings
from schemas.change import ChangeSettings
from schemas.checks import CheckSettings
from schemas.companions import (
    CapeCodSettings,
    ClassicalSettings,
    GlmSettings,
    KalmanSettings,
    ShrinkageSettings,
)
from schemas.development import AdjustmentSettings, DevelopmentSettings
from schemas.liability import CatastropheSettings, CountSettings, LargeLossSettings, UnallocatedSettings
from schemas.pricing import IndicationSettings, ProfitabilitySettings
from schemas.ranges import DiscountSettings, RangeSettings
from schemas.reserves import ReserveSettings
from schemas.rssm import RssmSettings


class LineSettings(Settings):
    """Every table that may stand at the top of the study file or under `[lines.NAME]`."""

    checks: CheckSettings = CheckSettings()
    adjustments: AdjustmentSettings = AdjustmentSettings()
    development: DevelopmentSettings = DevelopmentSettings()
    change: ChangeSettings = ChangeSettings()
    rssm: RssmSettings = RssmSettings()
    cape_cod: CapeCodSettings = CapeCodSettings()
    classical: ClassicalSettings = ClassicalSettings()
    kalman: KalmanSettings = KalmanSettings()
    glm: GlmSettings = GlmSettings()
    shrinkage: ShrinkageSettings = ShrinkageSettings()
    reserves: ReserveSettings = ReserveSettings()
    ranges: RangeSettings = RangeSettings()
    discount: DiscountSettings = DiscountSettings()
    profitability: ProfitabilitySettings = ProfitabilitySettings()
    counts: CountSettings = CountSettings()
    large_losses: LargeLossSettings = LargeLossSettings()
    catastrophes: CatastropheSettings = CatastropheSettings()
    unallocated: UnallocatedSettings = UnallocatedSettings()
    indication: IndicationSettings = IndicationSettings()
