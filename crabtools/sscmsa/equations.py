"""The equations of the sex-specific model, numbered and ordered as in its chapter.

Each takes numbers, arrays or symbols, and so serves fitting and projection alike. They are Eqs. 5
to 19 of Miller et al. (2011). ``likelihood.py`` puts them together.
"""

from dataclasses import dataclass, replace

from crabtools.modelling.unknowns import Value, exp
from crabtools.recruitment import StockRecruit, ricker


@dataclass(frozen=True)
class Sex:
    """The rates of one sex. ``f`` is always the fishing mortality of its adults.

    Attributes:
        natural_mortality: :math:`M`.
        share: :math:`x_s`, its share of the recruits.
        partial_recruitment: :math:`\\eta`.
        spawning_time: :math:`\\kappa`.
        recruit_spawning: The share of age-0 crabs that spawn.
        recruit_mortality: :math:`M` of age 0, where it differs.
    """

    natural_mortality: Value
    share: Value
    partial_recruitment: Value
    spawning_time: float
    recruit_spawning: float = 0.0
    recruit_mortality: Value = None

    @property
    def young(self) -> "Sex":
        """The same rates, but with the natural mortality of age 0."""
        if self.recruit_mortality is None:
            return self
        return replace(self, natural_mortality=self.recruit_mortality)

    def survivors(self, adults: Value, recruits: Value, f: Value, time: float = 1.0) -> Value:
        """Eq. 1: next year's adults. With a ``time`` below 1, those alive so far into the year."""
        adult_loss = self.natural_mortality + f
        recruit_loss = self.young.natural_mortality + self.partial_recruitment * f
        return adults * exp(-time * adult_loss) + recruits * exp(-time * recruit_loss)

    def exploitation(self, f: Value) -> Value:
        """Eq. 2: the share of a group that a fishing mortality ``f`` takes in a year."""
        total = self.natural_mortality + f
        return f / total * (1 - exp(-total))

    def catch(self, adults: Value, recruits: Value, f: Value) -> Value:
        """Eq. 3: the Baranov catch of both ages."""
        young_f = self.partial_recruitment * f
        return adults * self.exploitation(f) + recruits * self.young.exploitation(young_f)

    def catch_slope(self, adults: Value, recruits: Value, f: Value) -> Value:
        """The derivative of that catch in log F, which a change of variable needs."""

        def of_share(sex: Sex, f: Value) -> Value:
            total = sex.natural_mortality + f
            return (sex.exploitation(f) * sex.natural_mortality + f**2 * exp(-total)) / total

        young_f = self.partial_recruitment * f
        return adults * of_share(self, f) + recruits * of_share(self.young, young_f)

    def spawners(self, adults: Value, recruits: Value, f: Value) -> Value:
        """Eq. 4: the crabs that live to spawn. In the chapter no recruit is among them."""
        return self.survivors(adults, self.recruit_spawning * recruits, f, self.spawning_time)

    # What one recruit gives over its life, as in the chapter on reference points.

    def adults_per_recruit(self, f: Value) -> Value:
        """Adults at equilibrium, for each recruit of either sex."""
        return self.survivors(0, self.share, f) / (1 - self.survivors(1, 0, f))

    def spawners_per_recruit(self, f: Value) -> Value:
        """Spawners at equilibrium, for each recruit of either sex."""
        return self.spawners(self.adults_per_recruit(f), self.share, f)

    def yield_per_recruit(self, f: Value) -> Value:
        """The catch at equilibrium, for each recruit of either sex."""
        return self.catch(self.adults_per_recruit(f), self.share, f)


@dataclass(frozen=True)
class Population:
    """Both sexes, and the curve that links spawners to recruits.

    Attributes:
        alpha: :math:`\\alpha`, recruits per female spawner in a sparse stock.
        beta: :math:`\\beta`, the strength of crowding, per unit of abundance.
        recruitment_sd: :math:`\\sigma_R`.
    """

    female: Sex
    male: Sex
    alpha: Value
    beta: Value
    recruitment_sd: Value
    stock_recruit: StockRecruit = ricker

    def recruits(self, females: Value, males: Value) -> Value:
        """Eq. 5 without its deviation: the median recruits, of which each sex has its ``share``.

        The curve is ``ricker``, in recruitment.py, unless the reader gives another.
        A fit works the other way: it estimates the recruits, and finds their deviations from the
        curve.
        """
        return self.stock_recruit(females, males, self.alpha, self.beta)

    def mean_recruits(self, females: Value, males: Value) -> Value:
        """The mean recruitment: the median, raised by half the variance of its logarithm."""
        return self.recruits(females, males) * exp(self.recruitment_sd**2 / 2)


def alive_at_survey(sex: Sex, adults: Value, recruits: Value, f: Value, timing: float) -> Value:
    """Before catchability: the crabs left at the survey's ``timing``.

    A survey of one age alone passes zero for the other.
    """
    if timing == 0:
        return adults + recruits
    return sex.survivors(adults, recruits, f, timing)


# Eqs. 6 and 7 are one formula, which every model shares: ``normal_nll``, in modelling/observed.py.
# Its residuals are those of the logarithms, of the counts themselves, or of recruitment.


def ratio_penalty(ratios: Value, usual: Value, variance: Value) -> Value:
    """Eq. 8: for years with no catch by sex, how far male over female F strays from the usual."""
    return sum((ratios - usual) ** 2) / (2 * variance)
