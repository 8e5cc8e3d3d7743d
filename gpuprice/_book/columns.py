"""Declares every column once. Flags, checks, headers, scenarios and the docs' tables follow from this.

It imports nothing heavy, so that `--help` is quick. parsing.py reads a cell of each type.
"""

import math
from dataclasses import KW_ONLY, dataclass, fields
from enum import Enum

# A blank cell of a column with this default means that the term is absent.
ABSENT = math.nan
# The most entries in a list. Each makes a period, and so bounds the time that one contract can take.
MOST_ENTRIES = 1000
# The groups of a book's columns. A market file may give those of MARKET and HESTON.
CONTRACT, MARKET, ASIAN, HESTON, BASKET = "Contract", "Market", "Asian", "Heston", "Basket"


class Ageing(Enum):
    """What the days that pass in a scenario do to a term."""

    STAYS = "stays"
    COUNTS_DOWN = "draws nearer"
    ROLLS = "keeps its forward values' dates"
    ACCRUES = "takes in the shocked spot"


@dataclass(frozen=True)
class Column:
    """What all types of column have.

    Attributes:
        name: The header, the Python keyword and, with hyphens, the flag.
        help: What it means, for `--help` and the docs.
        form: The word that stands for its value in `--help`.
        wanted: What a cell may hold, in words that follow "give".
        default: What a blank means: a number, ABSENT, or None if the term is required.
        aliases: Other headers that are read as this one, parted by spaces.
        guesses: Headers that are read as this one only if nothing else gives it, the likeliest first.
        hints: Words that suggest this column in a header that is not read. They cause a warning.
        group: One of the groups above, for a book's columns.
        ageing: What passing time does to it.
        shock: The scenario column that moves it. A spot's is relative, and the others are added.
    """

    name: str
    help: str
    _: KW_ONLY
    form: str = "TEXT"
    wanted: str = "any text"
    default: float | None = ABSENT
    aliases: str = ""
    guesses: str = ""
    hints: str = ""
    group: str = CONTRACT
    ageing: Ageing = Ageing.STAYS
    shock: str | None = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"


class Text(Column):
    """A name or a code, which is not checked."""


@dataclass(frozen=True, kw_only=True)
class Number(Column):
    """A number from `least` to `most`. Unless it says otherwise, it is a price."""

    least: float = 0.0
    most: float = 1e15
    form: str = "PRICE"
    wanted: str = "a price from 0 to 1e15"


@dataclass(frozen=True, kw_only=True)
class Time(Number):
    """Years from today, or a date."""

    form: str = "YEARS"
    ageing: Ageing = Ageing.COUNTS_DOWN


@dataclass(frozen=True, kw_only=True)
class Share(Number):
    """A number that may be a percentage.

    A column looks like percentages without the sign if over `odd_share` of its numbers are past `most_bare`.
    """

    most_bare: float = 0.5
    odd_share: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Variance(Number):
    """The square of a vol. A shock is added to its root."""

    most: float = 100.0
    form: str = "VARIANCE"
    wanted: str = "a yearly variance from 0 to 100, such as 0.04 for a vol of 20%"
    group: str = HESTON
    shock: str | None = "vol_shock"


@dataclass(frozen=True, kw_only=True)
class Correlation(Number):
    least: float = -1.0
    most: float = 1.0
    form: str = "NUMBER"
    wanted: str = "a correlation from -1 to 1"


@dataclass(frozen=True, kw_only=True)
class Dated(Number):
    """A number, or a list of them by time. Unless it is a Curve, each holds up to and including its time."""


@dataclass(frozen=True, kw_only=True)
class Curve(Share, Dated):
    """A rate, or a curve of zero rates. If it `is_vol`, its square is what accrues with time."""

    is_vol: bool = False
    least: float = -2.0
    most: float = 2.0
    form: str = "RATE"
    wanted: str = "a yearly rate from -200% to 200%, such as 0.05 or 5%"
    group: str = MARKET
    ageing: Ageing = Ageing.ROLLS

    def without_curves(self) -> Share:
        """For a table whose rows are the points."""
        return Share(**{field.name: getattr(self, field.name) for field in fields(Share)})


@dataclass(frozen=True, kw_only=True)
class Date(Column):
    """Read as the years until it."""

    form: str = "DATE"
    wanted: str = "a year-month-day date such as 2027-03-19"
    ageing: Ageing = Ageing.COUNTS_DOWN


@dataclass(frozen=True, kw_only=True)
class Clock(Column):
    """A time of day, read as the share of the day that has passed."""

    form: str = "HH:MM"
    wanted: str = "a time of day with no time zone, such as 15:30"


@dataclass(frozen=True, kw_only=True)
class Schedule(Column):
    """A list of times. A repeat is refused if it `could_count_twice`, and is otherwise ignored."""

    could_count_twice: bool = False
    form: str = "LIST"
    wanted: str = f"at most {MOST_ENTRIES:,} entries"
    ageing: Ageing = Ageing.COUNTS_DOWN


class Payments(Schedule):
    """A list of times, each with cash or a share of the spot."""


class Prices(Schedule):
    """A list of prices, whose order is kept."""


class Calendar(Column):
    """The name of a calendar of business days."""


@dataclass(frozen=True, kw_only=True)
class Choice(Column):
    """One of a few words, read as its position in `words`. The most common comes last.

    `spellings` has other words for each position, parted by bars. It may go on to positions that are rare.
    """

    words: tuple[str, ...]
    spellings: tuple[str, ...] = ()
    takes_initial: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "wanted", " or ".join(self.words))
        object.__setattr__(self, "form", "|".join(reversed(self.words)))


# The positions of these words in their Choice.
GEOMETRIC, FIXED, STOCK, FUTURE = 0.0, 1.0, 2.0, 3.0
BASKET_MAX, BASKET_MIN, BASKET_SUM = 0.0, 1.0, 2.0

# fmt: off
_BOOK = (
    Choice("option_type", "A call or a put, or C or P. A stock or a future is the underlying itself.",
           words=("put", "call"), takes_initial=True, default=None,
           spellings=("puts|pe", "calls|ce", "stock|stocks|equity|stk|shares|etf", "future|futures|fut"),
           aliases="type cp cp_flag put_call call_put put_or_call call_or_put opt_type right",
           guesses="contract_type option_typ option_right call_put_indicator kind side"),
    Choice("exercise", "When it may be exercised. The default is american, or european for an Asian.",
           words=("european", "bermudan", "american"), takes_initial=True,
           aliases="exercise_style exercise_type option_style", hints="exercise style american european"),
    SPOT := Number("spot", "The underlying's price today.", default=None, group=MARKET, shock="spot_shock",
                   aliases="spot_price underlying_price underlying_last stock_price",
                   guesses="underlying_last_price active_underlying_price stk_px spot_px stock_px und_price "
                           "underlying_spot underlying_mid underlying_close underlying_value "
                           "regular_market_price"),
    Dated("forward", "A future's price, in place of spot and dividend_yield; or date:price|... for several.",
          group=MARKET, shock="spot_shock"),
    STRIKE := Number("strike", "The strike price. A floating strike has none.", default=None,
                     aliases="strike_price exercise_price", guesses="strike_pr strike_px"),
    # A negative maturity is read, and makes the row `expired`.
    MATURITY := Time("maturity", "The years until expiry.", default=None, least=-1e15, most=100.0,
                     wanted="the years to expiry, at most 100",
                     aliases="maturity_years time_to_maturity time_to_expiry years_to_expiry ttm",
                     guesses="yte"),
    Date("expiry", "The date of expiry, in place of a maturity.",
         aliases="expiration expiration_date expiry_date exp_date expire_date maturity_date",
         guesses="expir_date expiry_dt expires exp exdate expire_unix"),
    Clock("as_of_time", "The time of day of the valuation. Only with it do hours count."),
    Clock("expiry_time", "The time of day of expiry, on the same clock: 16:00 by default."),
    VOL := Curve("vol", "The volatility, as 0.25 or 25%, or a curve such as 0.5:20%|1:25%.", is_vol=True,
                 default=None, least=0.0, most=10.0, most_bare=5.0, form="VOL", shock="vol_shock",
                 wanted="a yearly vol from 0 to 1000%, such as 0.25 or 25%",
                 aliases="volatility sigma iv implied_vol implied_volatility impl_volatility"),
    Curve("rate", "The continuously compounded interest rate, as 0.05 or 5%, or a curve.", default=None,
          shock="rate_shock", aliases="interest_rate risk_free_rate risk_free"),
    Curve("dividend_yield", "The continuous dividend yield or borrow cost, or a curve.", default=0.0,
          aliases="yield div_yield", hints="div divs dividend yield q"),
    Payments("dividends", "Dividends, in cash or as a share of the spot, as 0.25:1.5|0.75:2%.", group=MARKET,
             hints="div divs dividend exdiv"),
    Schedule("exercise_times", "The times at which a Bermudan may be exercised, as 0.25|0.5."),
    Number("absorb_at", "The spot at which the contract ends and pays its exercise value.", hints="absorb"),
    Choice("average", "The kind of average. It makes the contract an Asian.", group=ASIAN,
           words=("geometric", "arithmetic"), hints="asian averaging"),
    Choice("strike_type", "With floating, a call pays the final spot minus the average.", group=ASIAN,
           words=("floating", "fixed"), default=FIXED),
    Number("fixing_count", "The number of evenly spaced fixings. With no fixings, the average is continuous.",
           least=1.0, most=MOST_ENTRIES, wanted=f"a whole number from 1 to {MOST_ENTRIES:,}", form="N",
           group=ASIAN, hints="fixings"),
    Schedule("fixing_times", "The times of all the fixings, past ones too, as -0.1|0.15|0.4.", group=ASIAN,
             could_count_twice=True),
    Time("average_start", "When averaging starts. The default is today.", least=-100.0, most=100.0,
         wanted="years from today, negative if under way, or a date", group=ASIAN),
    Number("average_so_far", "The average of what lies before today.", group=ASIAN, ageing=Ageing.ACCRUES),
    Prices("past_fixings", "The fixings before today, as 71.2|70.85, in place of average_so_far.",
           group=ASIAN, ageing=Ageing.ACCRUES),
    Calendar("fixing_calendar", "A fixing on each business day from average_start to expiry.", group=ASIAN,
             form="CODE", wanted="weekdays, or an exchange's code such as XNYS", ageing=Ageing.COUNTS_DOWN),
    Variance("heston_v0", "Today's variance, in place of vol: 0.04 is a vol of 20%."),
    Number("heston_kappa", "The speed at which the variance reverts, per year.", most=1000.0, group=HESTON,
           form="NUMBER", wanted="a speed of reversion from 0 to 1000"),
    Variance("heston_theta", "The variance that it reverts to."),
    Number("heston_xi", "The vol of the variance.", most=20.0, group=HESTON, form="NUMBER",
           wanted="a vol of variance from 0 to 20, such as 0.5"),
    Correlation("heston_rho", "The correlation of the variance with the spot.", group=HESTON),
    Choice("basket_type", "The sum, min or max of weight_1 x spot and weight_2 x spot_2 is the underlying.",
           words=("max", "min", "sum"), group=BASKET, hints="basket"),
    Number("spot_2", "The second asset's price today.", group=BASKET, shock="spot_shock"),
    Share("vol_2", "The second asset's volatility.", most=10.0, most_bare=5.0, group=BASKET, form="VOL",
          shock="vol_shock", wanted=VOL.wanted),
    Curve("dividend_yield_2", "The second asset's yield, or a curve. The default is 0.", group=BASKET),
    Correlation("correlation", "The correlation of the two assets' returns.", group=BASKET),
    *(Number(f"weight_{n}", f"The units of the {word} asset: 1 by default, and negative in a spread.",
             least=-1e6, most=1e6, group=BASKET, form="NUMBER", wanted="a number from -1e6 to 1e6")
      for n, word in ((1, "first"), (2, "second"))),
)
SYMBOL = Text("symbol", "An option's symbol. It gives the underlying, expiry, type, strike and multiplier.",
              aliases="contract_symbol option_symbol osi osi_symbol occ occ_symbol",
              guesses="symbol_cusip instrument financial_instrument")
AS_OF = Date("as_of", "The row's own valuation date.",
             aliases="as_of_date valuation_date pricing_date quote_date data_date report_date",
             guesses="snapshot_date quote_datetime quote_time quote_readtime quote_timestamp quote_unixtime")
DAYS_LEFT = Number("days_to_expiry", "The calendar days until expiry, in place of a maturity.", least=-1e15,
                   most=36_500.0, wanted="the days to expiry, at most 36,500",
                   aliases="dte days_to_expiration days_to_maturity maturity_days maturity_in_days",
                   guesses="days_left days")
# What a table may say of its contracts beside their terms.
LISTING = (
    SYMBOL,
    Text("contract_name", "A name that is read as a symbol where the row has no option's symbol."),
    Text("asset_class", "Whether the row is an option, a stock, a future or cash.",
         aliases="asset_category asset_type security_type sec_type instrument_type product_type"),
    AS_OF,
    DAYS_LEFT,
)
UNDERLYING = Text("underlying", "The underlying's name, spelled as in the market file.",
                  aliases="underlying_symbol underlying_ticker underlier ticker",
                  guesses="root root_symbol act_symbol")
ID = Text("id", "The position's own name, by which it is matched with an earlier run.",
          aliases="position_id trade_id")
SIZES = (
    Number("quantity", "The number of contracts held.", default=1.0, least=-1e15,
           wanted="the number of contracts, negative if they are sold", aliases="position qty contracts",
           guesses="qty_quantity shares",
           hints="quantity qty size lots units pos holding amount notional"),
    Number("multiplier", "The units of the underlying in one contract.", default=1.0, least=1e-15,
           wanted="the units in one contract, above 0", hints="multiplier mult",
           aliases="contract_multiplier contract_size lot_size mult shares_per_contract"),
)
_QUOTES = (
    Number("market_price", "The quoted price of one unit. Without it, the mid of bid and ask is used.",
           aliases="price option_price premium mid mid_price mark", guesses="mark_price midpoint"),
    Number("bid", "The best bid, or 0 if there is none.", aliases="bid_price best_bid",
           guesses="best_bid_price bid_px closing_bid"),
    Number("ask", "The best ask, or 0 if there is none.", aliases="ask_price offer best_offer best_ask",
           guesses="best_ask_price ask_px offer_price closing_ask"),
)
# Their mid is the spot of a table that has no other.
SPOT_QUOTES = tuple(Number(f"underlying_{side}", f"The underlying's best {side}.") for side in ("bid", "ask"))
# One number that looks like a percentage puts a whole column of shocks in doubt.
SHOCKS = (
    Share("spot_shock", "The spot's relative move: -10% takes 100 to 90.", default=0.0, least=-1.0, most=10.0,
          wanted="a relative change from -100% to 1000%, such as -10%", most_bare=0.99, odd_share=0.0,
          aliases="spot spot_shift spot_change"),
    Share("vol_shock", "What is added to every vol: 5% takes 20% to 25%.", default=0.0, least=-5.0, most=5.0,
          wanted="what is added to the vol, such as 0.05 or 5%", most_bare=0.99, odd_share=0.0,
          aliases="vol vol_shift vol_change"),
    Share("rate_shock", "What is added to every zero rate.", default=0.0, least=-0.5, most=0.5,
          wanted="what is added to the rate, within 50%, such as 0.01 or 1%", most_bare=0.2, odd_share=0.0,
          aliases="rate rate_shift rate_change"),
    Number("days", "The time that passes after the market has moved.", default=0.0, most=36_500.0,
           wanted="the calendar days that pass, from 0 to 36,500", aliases="days_passed days_forward"),
)
# fmt: on

COLUMNS: dict[str, Column] = {column.name: column for column in _BOOK}
QUOTES = {column.name: column for column in _QUOTES}
# The numbers that every contract has, and all that it has. A Book has a field for each.
PLAIN_NUMBERS = ("spot", "strike", "maturity", "vol", "rate", "dividend_yield")
PLAIN_TERMS = ("option_type", "exercise", *PLAIN_NUMBERS)
HESTON_TERMS = tuple(own.name for own in _BOOK if own.group == HESTON)
# These are read only in a row that has a basket_type, and only there have their defaults.
BASKET_TERMS = tuple(own.name for own in _BOOK if own.group == BASKET and own.name != "basket_type")
BASKET_DEFAULTS = {"dividend_yield_2": 0.0, "weight_1": 1.0, "weight_2": 1.0}
# As `Book.terms` names them.
CURVES = frozenset({"vol curve", "rate curve", "dividend_yield curve"})
