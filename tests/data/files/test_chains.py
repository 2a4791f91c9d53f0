"""One small chain, laid out in the ways of brokers, exchanges and vendors."""

import datetime as dt
import io

import pandas as pd
import pytest

import pymodels as pm

pytestmark = pytest.mark.filterwarnings("error")

APRIL, MAY = dt.date(2024, 4, 19), dt.date(2024, 5, 17)
# Expiry, strike, and the bid and ask of the call and of the put.
STRADDLES = [
    (APRIL, 95, 6.1, 6.5, 0.6, 1.1),
    (APRIL, 102.5, 2.1, 2.5, 4.1, 4.5),
    (APRIL, 105, 1.1, 1.5, 5.6, 6.1),
    (MAY, 95, 7.1, 7.5, 1.6, 2.1),
    (MAY, 102.5, 3.1, 3.5, 5.1, 5.5),
    (MAY, 105, 2.1, 2.5, 6.6, 7.1),
]
OPTIONS = sorted(
    [(e, "call", k, *q[:2]) for e, k, *q in STRADDLES] + [(e, "put", k, *q[2:]) for e, k, *q in STRADDLES]
)
DATED = {"date": "2024-03-01"}


def rows(form, options=OPTIONS):
    return "".join(
        form.format(e=e, side=side, Side=side.title(), C=side[0].upper(), k=k, k3=int(k * 1000), b=b, a=a)
        + "\n"
        for e, side, k, b, a in options
    )


def beside(form, title=""):
    """`title` stands above each expiry."""
    return "".join(
        ((title if k == 95 else "") + form + "\n").format(e=e, k=k, cb=cb, ca=ca, pb=pb, pa=pa)
        for e, k, cb, ca, pb, pa in STRADDLES
    )


def read(text, **options):
    return pm.read_quotes(io.StringIO(text), **({"exercise": "american"} | options))


def assert_is_the_chain(quotes, options=OPTIONS):
    found = quotes.assign(expiry=quotes["expiry"].dt.date)[["expiry", "type", "strike", "bid", "ask"]]
    assert list(found.itertuples(index=False, name=None)) == options
    assert set(quotes["date"]) == {pd.Timestamp("2024-03-01")}


@pytest.mark.parametrize(
    "symbol",
    [
        "XYZ   {e:%y%m%d}{C}{k3:08}",
        "O:XYZ{e:%y%m%d}{C}{k3:08}",
        ".XYZ{e:%y%m%d}{C}{k}",
        "-XYZ{e:%y%m%d}{C}{k}",
        "XYZ {e:%y%m%d}{C}{k}",
        "US.XYZ{e:%y%m%d}{C}{k3}",
        "OPRA:XYZ{e:%y%m%d}{C}{k:.1f}",
        "XYZ_{e:%m%d%y}{C}{k}",
        "XYZ\xa0{e:%b%d'%y} {k} {Side} @SMART",
        "XYZ|{e:%Y%m%d}|{k:.2f}{C}",
        "XYZ-{e:%d%b%y}-{k}-{C}",
        "XYZ-USD-{e:%y%m%d}-{k}-{C}",
        "XYZ-{e:%d%b%y}-{k}-{C}-USDT",
        "XYZ {e:%m/%d/%Y} {k:.2f} {C}",
        "XYZ US {e:%m/%d/%y} {C}{k} Equity",
        "XYZ {e:%b%d'%y} {k} {Side}",
        "XYZ {e:%b %d '%y} ${k} {Side}",
        "XYZ {e:%b %d, %Y} {k} {Side} (W)",
        "XYZ {e:%d-%b-%Y} {C}E {k}",
        "XYZ ${k} {Side} {e:%m/%d/%Y}",
        "XYZ {Side} {k} {e:%d.%m.%Y}",
        "XYZ {C} {e:%Y%m%d} {k}",
    ],
)
def test_terms_within_symbols(symbol):
    quotes = read("Contract;Bid;Ask\nXYZ;99.9;100.1\n" + rows(symbol + ";{b};{a}"), **DATED)
    assert_is_the_chain(quotes)
    assert set(quotes["root"]) == {"XYZ"}


BOTH = "{cb},{ca},{k},{pb},{pa}"
LAYOUTS = {
    "abbreviated": "TradDt,TckrSymb,XpryDt,StrkPric,OptnTp,BID_PX,ASK_PX\n"
    "2024-03-01,XYZ,2024-04-19,,,100,101\n" + rows("2024-03-01,XYZ,{e},{k},{C}E,{b},{a}"),
    "futures first": "Date,Symbol,Expiry,Strike Price,Type,Bid,Ask\n"
    + "".join(f"2024-03-01,XYZ,2025-{month:02}-14,-,FUT,100,101\n" for month in range(1, 13))
    + rows("2024-03-01,XYZ,{e},{k},{C},{b},{a}"),
    "microseconds": "exchange,symbol,timestamp,type,strike_price,expiration,bid_price,ask_price\n"
    + rows("x,XYZ-{e:%d%b%y}-{k}-{C},1709305200000000,{side},{k},{e:%Y%m%d},{b},{a}"),
    "camel": "tradeDate,expirDate,cBidPx,cAskPx,strike,pBidPx,pAskPx\n" + beside("2024-03-01,{e}," + BOTH),
    "run together": "date,expiry,callbid,callask,strike,putbid,putask\n" + beside("2024-03-01,{e}," + BOTH),
    "suffixes": "date,expiry,Bid (Call),Ask (Call),strike,Bid (Put),Ask (Put)\n"
    + beside("2024-03-01,{e}," + BOTH),
    "merged": "date,expiry,bid_x,ask_x,strike,bid_y,ask_y\n" + beside("2024-03-01,{e}," + BOTH),
    "chinese": "日期,到期日,认购买价,认购卖价,行权价,认沽买价,认沽卖价\n" + beside("2024-03-01,{e}," + BOTH),
    "own strikes": "date,expiry,Call Strike,Call Bid,Call Ask,Put Strike,Put Bid,Put Ask\n"
    + beside("2024-03-01,{e},{k},{cb},{ca},{k},{pb},{pa}"),
    "twice over": "Date,Expiry,Strike,Bid,Ask,Date,Expiry,Strike,Bid,Ask\n"
    + beside("2024-03-01,{e},{k},{pb},{pa},2024-03-01,{e},{k},{cb},{ca}"),
    "centred": "As on 01-Mar-2024 15:30:00 IST\n,,CALLS,,,PUTS\nExpiry,Bid,Ask,Strike,Bid,Ask\n"
    + beside("{e}," + BOTH),
    "titles": "Quotes as of 2024-03-01\nBid,Ask,Strike,Bid,Ask\n" + beside(BOTH, "{e}\n"),
    "titles and headers": "Date: 2024-03-01\n"
    + beside(BOTH, '\n"Expires {e:%A, %B %d, %Y}"\nBid,Ask,Strike,Bid,Ask\n'),
    "titles between sides": "Date,2024/03/01\n"
    + beside(BOTH, "CALLS,,{e:%b %d '%y} (49 days),,PUTS\nBid,Ask,Strike,Bid,Ask\n"),
    "german titles": "Stand: 01.03.2024\nGeld,Brief,Basispreis,Geld,Brief\n"
    + beside(BOTH, "Verfall {e:%d.%m.%Y},,,,\n"),
    "no year": "Group,Exp. Date,Bid,Ask,Strike,Bid,Ask\n"
    + beside(",{e:%b %d}," + BOTH, '"{e:%B %d, %Y}",,,,,,\n')
    + "Data as of Mar 1 2024",
    "sides in titles": "Date: 2024-03-01\n"
    + "".join(
        f"{side.title()}s expiring {expiry}\nStrike,Bid,Ask\n"
        + rows("{k},{b},{a}", [o for o in OPTIONS if o[:2] == (expiry, side)])
        for expiry in (APRIL, MAY)
        for side in ("call", "put")
    ),
    "days in titles": "Expiry,Type,Strike,Bid,Ask\nDate: 2024-03-01\n" + rows("{e},{C},{k},{b},{a}"),
    "summary above": "Symbol,Date,Last,Open,High,Low,Volume,Bid,Ask\n"
    "XYZ,2024-03-01,100.2,99,101,98,5000,100,101\n\n"
    "Expiry,Right,Strike,Bid,Ask\n" + rows("{e},{C},{k},{b},{a}"),
    "flags": "date,expiry,type,strike,bid,ask\n" + rows("2024-03-01,{e},{C},{k},{b}B,{a}A"),
    "unnamed type": "date,expiry,Type,flavour,strike,bid,ask\n"
    + rows("2024-03-01,{e},Option,{side},{k},{b},{a}"),
    "renamed research": "secid,date,exdate,cp_flag,strike,best_bid,best_offer\n"
    + rows("7,20240301,{e:%Y%m%d},{C},{k3},{b},{a}"),
    "another side": "date,side,bid_px_00,ask_px_00,symbol\n"
    + rows("2024-03-01,N,{b},{a},XYZ   {e:%y%m%d}{C}{k3:08}"),
    "exchange codes": "date,symbol,bid,bx,ask\n" + rows("2024-03-01,XYZ{e:%y%m%d}{C}{k3:08},{b},P,{a}"),
    "thousandths": "date,expiry,type,strike,bid,ask\n" + rows("2024-03-01,{e},{C},{k3},{b},{a}"),
    "codes": "date,symbol,expiry,type,strike,bid,ask\n"
    + rows("2024-03-01,1{e:%m}{k3}{b}.SH,{e},{C},{k},{b},{a}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert_is_the_chain(read(LAYOUTS[name]))


def test_a_summary_gives_the_spot():
    assert set(read(LAYOUTS["summary above"])["underlying"]) == {100.2}


@pytest.mark.parametrize(
    "text",
    [
        "Contract,Bid,Ask\n" + rows("IO{e:%y%m}-{C}-{k},{b},{a}"),
        "Contract,Bid,Ask\n" + rows("cu{e:%y%m}{C}{k},{b},{a}"),
        "Contract,Bid,Ask\n" + rows("NIFTY {e:%b %Y} {k} {C}E,{b},{a}"),
        "Contract,Bid,Ask\n" + rows("ES{e:%m} {C}{k},{b},{a}").replace("S04", "SJ4").replace("S05", "SK4"),
        "Contract,Bid,Ask\n" + rows("NIFTY{e:%y%b}{k}{C}E,{b},{a}").upper(),
        "限月,type,strike,bid,ask\n" + rows("{e:%Y%m},{C},{k},{b},{a}"),
        "Contract Month,type,strike,bid,ask\n" + rows("{e:%b-%y},{C},{k},{b},{a}"),
        "Exp. Date,Bid,Ask,Strike,Bid,Ask\n" + beside("{e:%b %d}," + BOTH),
        "Bid,Ask,Strike,Bid,Ask\n" + beside(BOTH, "{e:%B %Y}\n"),
    ],
    ids=range(9),
)
def test_an_expiry_selects_its_month(text):
    assert_is_the_chain(read(text, expiry=MAY, **DATED), OPTIONS[6:])
    for expiry in (None, "2024-08-16"):
        with pytest.raises(pm.InputError, match="gives its expiries only as"):
            read(text, expiry=expiry, **DATED)


def test_blocks_that_cannot_be_told_apart_are_not_left_to_duplicates():
    text = "Bid,Ask,Strike,Bid,Ask\n" + beside(BOTH, "Next series\n")
    with pytest.raises(pm.InputError, match="expiry or date seems to differ") as error:
        read(text, expiry=MAY, **DATED)
    assert "duplicates=" not in str(error.value)
    with pytest.warns(pm.PymodelsWarning, match="may mix"):
        read(text, expiry=MAY, duplicates="first", **DATED)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "Title,of,the,small,old,table\nwhen,until,what,level,lo,hi\n"
            + rows("2024-03-01,{e},{C},{k},{b},{a}"),
            {"date": "when", "expiry": "UNTIL", "type": "what", "strike": "level", "bid": "lo", "ask": "hi"},
        ),
        (
            rows("2024-03-01,{e},{C},{k},{b},{a}"),
            {
                name: f"column {n}"
                for n, name in enumerate(["date", "expiry", "type", "strike", "bid", "ask"], 1)
            },
        ),
        (
            "date,expiry,type,k2,strike,ask,bid\n" + rows("2024-03-01,{e},{C},{k},1,{b},{a}"),
            {"strike": "k2", "bid": "ask", "ask": "bid"},
        ),
        (
            "date,expiry,lo,hi,at,lo,hi\n" + beside("2024-03-01,{e}," + BOTH),
            {"strike": "at", "bid": "lo", "ask": "hi"},
        ),
        (
            "date,expiry,lo call,hi call,strike,lo put,hi put\n" + beside("2024-03-01,{e}," + BOTH),
            {"bid": "lo", "ask": "hi"},
        ),
        (
            "date,expiry,w,x,strike,y,z\n" + beside("2024-03-01,{e}," + BOTH),
            {"call_bid": "w", "call_ask": "x", "put_bid": "y", "put_ask": "z"},
        ),
        (
            "Date: 2024-03-01\ndate,expiry,type,strike,bid,ask\n" + rows("2020-01-01,{e},{C},{k},{b},{a}"),
            {"date": None},
        ),
    ],
    ids=range(7),
)
def test_columns_name_what_is_unknown_and_overrule_what_is_known(text, columns):
    assert_is_the_chain(read(text, columns=columns))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"STRIKE_PR": "strike"}}, 'Did you mean columns={"strike": "STRIKE_PR"}'),
        ({"columns": {"strike": "nowhere"}}, "no column 'nowhere' for the strike, only 'date'"),
        ({"columns": {"bid": "bid", "ask": "bid"}}, "both the bid and the ask"),
        ({"columns": {"price": "bid"}, "column": "ask"}, "both 'bid' and 'ask'"),
        ({"columns": {"call_bid": "bid"}}, "both calls and puts"),
        ({"columns": ["bid"]}, "maps names to headers"),
        ({"symbol": 7203}, "must be text"),
        ({"exercise": "bermudan"}, "exercise= must be"),
        ({"time": "noon"}, "time of day"),
        ({"time": "12:00"}, "no times of day"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pm.InputError, match=message):
        read(LAYOUTS["flags"], **options)


@pytest.mark.parametrize("header", ["Ticker", "Underlying", "Root", "Name", "secid", "Papier"])
def test_one_asset_is_picked_and_two_are_never_mixed(header):
    one, other = ("101", "102") if header == "secid" else ("GOOG", "GOOGL")
    text = (
        f"{header},expiry,type,strike,bid,ask\n"
        + rows(other + ",{e},{C},{k},1,2")
        + rows(one + ",{e},{C},{k},{b},{a}")
    )
    with pytest.raises(pm.InputError, match=f"several assets.*symbol= one of '{other}', '{one}'"):
        read(text, **DATED)
    assert_is_the_chain(read(text, symbol=one.lower(), **DATED))


def test_assets_within_symbols():
    chains = {root: rows(root + "{e:%y%m%d}{C}{k3:08},{b},{a}") for root in ("SPX", "SPXW", "XYZ", "XYZ1")}
    text = "symbol,bid,ask\n" + "".join(chains.values())
    assert set(read(text, symbol="^SPX", **DATED)["root"]) == {"SPX", "SPXW"}
    for root in ("SPXW", "XYZ", "XYZ1"):
        assert_is_the_chain(read(text, symbol=root, **DATED))
    with pytest.raises(pm.InputError, match="no 'ABC'"):
        read(text, symbol="ABC", **DATED)
    with pytest.warns(pm.PymodelsWarning, match="12 adjusted contracts"):
        assert_is_the_chain(read("symbol,bid,ask\n" + chains["XYZ"] + chains["XYZ1"], **DATED))


def test_two_spots_are_two_assets():
    text = (
        "expiry,type,strike,bid,ask,spot\n"
        + rows("{e},{C},{k},{b},{a},100")
        + rows("{e},{C},1{k},{b},{a},190")
    )
    with pytest.raises(pm.InputError, match="several assets"):
        read(text, **DATED)


@pytest.mark.parametrize("stamps", [("03/01/24", "02/27/24"), ("14:32 ET", "02/27/24"), ("03/01/24", "N/A")])
def test_the_time_of_the_last_trade_is_not_the_date(stamps):
    lines = rows("{e},{C},{k},{b},{a}").split()
    text = "Expiry,Type,Strike,Bid,Ask,Time\n" + "".join(
        f"{line},{stamps[n % 2]}\n" for n, line in enumerate(lines)
    )
    assert_is_the_chain(read(text, date_order="mdy", **DATED))
    with pytest.raises(pm.InputError, match="date="):
        read(text, date_order="mdy")


def test_stamps_of_several_days_are_dates():
    text = "time,expiry,type,strike,bid,ask\n" + rows("2024-03-01 16:00,{e},{C},{k},{b},{a}")
    assert_is_the_chain(read(text + rows("2024-03-04 16:00,{e},{C},{k},1,2"), **DATED))


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("timestamp", "2024-03-01 {}:{}", {}),
        ("date,time", "2024-03-01,{}:{}:00", {}),
        ("date,time", "20240301,{}{}", {}),
        ("date,quote_datetime", "2024-03-01,2024-03-01T{}:{}", {}),
        ("date,Uhr", "2024-03-01,{}:{}", {"columns": {"time": "Uhr"}}),
        ("time", "{}:{}", DATED),
        ("timestamp", "2024-03-01T{}:{}Z", {"time": "23:00", "timezone": "Asia/Tokyo"}),
    ],
)
def test_the_quote_nearest_a_time_of_day(header, form, options):
    text = f"{header},expiry,type,strike,bid,ask\n"
    # The nearest has no price, and the next two are equally near.
    for clock, prices in (
        ("9 30", "1,2"),
        ("14 02", "1,2"),
        ("14 00", ","),
        ("13 58", "{b},{a}"),
        ("14 50", "1,2"),
    ):
        text += rows(form.format(*clock.split()) + ",{e},{C},{k}," + prices)
    assert_is_the_chain(read(text.replace("T9", "T09"), **({"time": "14:00"} | options)))


def test_shanghai_codes():
    quotes = read("交易代码,收盘价\n510050P2404M02550,0.0421", expiry="2024-04-24", **DATED)
    assert quotes.loc[0, ["root", "type", "strike"]].tolist() == ["510050", "put", 2.55]


def test_doubts_are_warnings():
    with pytest.warns(pm.PymodelsWarning, match="swapped"):
        read("date,expiry,Put Bid,Put Ask,strike,Call Bid,Call Ask\n" + beside("2024-03-01,{e}," + BOTH))
    with pytest.warns(pm.PymodelsWarning, match="line 2: 'see below' is not an option's symbol"):
        read("symbol,bid,ask\nsee below,1,2\n" + rows("XYZ{e:%y%m%d}{C}{k},{b},{a}"), **DATED)
    traded = "".join(f"2024-02-{27 + k % 2},2024-04-19,put,{k},{k}\n" for k in range(1, 7))
    with pytest.warns(pm.PymodelsWarning, match="last trade"):
        read("date,expiry,type,strike,price\n" + traded)


def test_prices_in_coins():
    text = "instrument_name,bid_price,ask_price\nBTC-19APR24-60000-C,0.1,0.11\nBTC-19APR24-70000-C,0.02,0.03"
    with pytest.raises(pm.InputError, match=r"in coins.*spot="):
        read(text, **DATED)
    assert read(text, spot=62000, **DATED)["bid"].tolist() == [6200, 1240]
    in_the_money = text.replace("BTC", "XYZ").replace("70000", "64000").replace("0.02,0.03", "0.05,0.06")
    with pytest.warns(pm.PymodelsWarning, match="fractions of the underlying"):
        assert read(in_the_money, spot=66000, **DATED)["bid"].tolist() == [6600, 3300]


def test_the_price_of_the_stock_is_not_the_option_s():
    quotes = read("Price,Expiry,Type,Strike,Last\n" + rows("100.2,{e},{C},{k},{b}"), **DATED)
    assert quotes["price"].tolist() == [option[3] for option in OPTIONS]


def test_the_callers_exercise_replaces_the_files_with_a_warning():
    text = "date,expiry,type,strike,bid,ask,style\n" + rows("2024-03-01,{e},{C},{k},{b},{a},E")
    assert set(read(text, exercise="european")["exercise"]) == {"european"}
    with pytest.warns(pm.PymodelsWarning, match="another style"):
        assert set(read(text)["exercise"]) == {"american"}


def test_one_placeholder_does_not_hide_the_coins():
    asks = {56: 0.13, 60: 0.08, 64: 0.05, 68: 0.03, 72: 9}
    text = "symbol,bid,ask\n" + "".join(f"BTC-19APR24-{k}000-C,0.01,{ask}\n" for k, ask in asks.items())
    assert read(text, spot=62000, **DATED)["ask"].tolist() == [8060, 4960, 3100, 1860, 558000]


@pytest.mark.parametrize(
    ("symbol", "spot", "ask"),
    [
        ("ETH_USDC-19APR24-9000-C", 3000, 0.2),
        ("ETH-2MAR24-3500-C", 3000, 0.8),
        ("BTC240419C00090000", 61, 0.05),
    ],
)
def test_cheap_options_in_dollars_stay_in_dollars(symbol, spot, ask):
    assert read(f"symbol,bid,ask\n{symbol},0,{ask}", spot=spot, **DATED)["ask"].tolist() == [ask]


@pytest.mark.parametrize(("symbol", "day"), [("ETH-19APR24-3000-C", 3), ("ETH240419C00030000", 1)])
def test_only_coins_trade_on_a_sunday(symbol, day):
    assert read(f"Date: 2024-03-03\nsymbol,bid,ask\n{symbol},8,9")["date"][0].day == day


@pytest.mark.parametrize("form", ["NQJ4 {C}{k}", "NQJ4 {k} {C}"])
def test_a_strike_in_a_futures_symbol_is_no_month(form):
    text = "symbol,bid,ask\n" + "".join(form.format(C="P", k=k) + ",1,2\n" for k in (1805, 1810, 1815))
    assert read(text, expiry=APRIL, **DATED)["strike"].tolist() == [1805, 1810, 1815]


def test_a_letter_gives_month_and_side():
    quotes = read(
        "Calls,Bid,Ask,Puts,Bid,Ask\n24 May 95.00 (XYZ2417E95-E),7,8,24 May 95.00 (XYZ2417Q95-E),1,2", **DATED
    )
    assert_is_the_chain(quotes, [(MAY, "call", 95, 7, 8), (MAY, "put", 95, 1, 2)])


@pytest.mark.parametrize(
    "text",
    [
        "date,expiry,strike,bid,ask\n" + rows("2024-03-01,{e},{k}{C},{b},{a}"),
        "date,expiry,type,strike,bid,ask\n" + rows("2024-03-01,{e},{C},{k},{b},{a}").strip() + ",-",
        "pulled,expiry,type,strike,bid,ask\n" + rows("2024-03-01,{e},{C},{k},{b},{a}"),
        "date,expiry,call,strike,bid,ask\n"
        + rows("2024-03-01,{e},{C},{k},{b},{a}").replace("C", "1").replace("P", "0"),
    ],
    ids=["sided strikes", "a dash too many", "unknown header", "yes or no"],
)
def test_further_layouts(text):
    assert_is_the_chain(read(text))


def test_dates_under_an_unknown_header_are_offered_where_they_prove_nothing():
    text = "pulled,expiry,type,strike,bid,ask\n" + rows(
        "2024-03-01,{e},{C},{k},{b},{a}\n2024-03-04,{e},{C},{k},1,2"
    )
    with pytest.raises(pm.InputError, match='"date": "pulled"'):
        read(text)
    assert_is_the_chain(read(text, columns={"date": "pulled"}, **DATED))
    with pytest.raises(pm.InputError, match="does not give the date"):
        read("listed,expiry,type,strike,bid,ask\n" + rows("2024-01-02,{e},{C},{k},{b},{a}"))


@pytest.mark.parametrize("side", ["call", "put"])
def test_one_side_alone(side):
    options = [option for option in OPTIONS if option[1] == side]
    for header in ("bid,ask", f"{side} bid,{side} ask"):
        text = f"expiry,strike,{header}\n" + rows("{e},{k},{b},{a}", options)
        assert_is_the_chain(read(text, **DATED), options)
    text = "expiry,strike,last\n2024-04-19,95,1\n2024-04-19,100,3\n2024-04-19,105,2"
    with pytest.raises(pm.InputError, match="call_price or put_price"):
        read(text, **DATED)
    assert set(read(text, columns={f"{side}_price": "last"}, **DATED)["type"]) == {side}


def test_contracts_flagged_as_nonstandard_are_left_out():
    text = "expiry,type,strike,bid,ask,ss_flag\n" + rows("{e},{C},{k},{b},{a},0") + "2024-04-19,C,95,20,21,1"
    with pytest.warns(pm.PymodelsWarning, match="line 14: left out 1 adjusted"):
        assert_is_the_chain(read(text, **DATED))


def test_a_price_of_zero_throughout_is_no_price():
    quotes = read("expiry,type,strike,bid,ask,settle\n" + rows("{e},{C},{k},{b},{a},0"), **DATED)
    assert quotes["price"].isna().all()


@pytest.mark.parametrize(
    ("header", "cells", "options", "time", "instant"),
    [
        ("date", "2024-03-01 00:00:00-05:00", {}, None, None),
        ("date", "2024-03-01 15:45", {}, "15:45", None),
        ("date", "2024-03-01 15:45-05:00", {}, "15:45", "20:45"),
        ("snapshot_utc", "2024-03-01 15:45", {}, "15:45", "15:45"),
        ("date", "2024-03-01 15:45Z", {"timezone": "America/New_York"}, "10:45", None),
        ("date,quote_datetime", "2024-03-01,2024-03-01 15:45", {}, "15:45", None),
        ("date,quote_datetime", "2024-03-01,2024-03-09 15:45", {}, None, None),
    ],
)
def test_a_quote_keeps_its_time(header, cells, options, time, instant):
    quotes = read(f"{header},expiry,type,strike,bid,ask\n" + rows(cells + ",{e},{C},{k},{b},{a}"), **options)
    assert_is_the_chain(quotes)
    assert quotes.iloc[0].get("time") == (time and pd.Timestamp(f"2024-03-01 {time}"))
    assert quotes.iloc[0].get("timestamp") == (instant and pd.Timestamp(f"2024-03-01 {instant}Z"))


@pytest.mark.parametrize(
    ("header", "morning", "evening", "expected"),
    [
        ("expiry,am_settlement", "{e},1", "{e},0", {"open", "close"}),
        ("expiry,Settlement", "{e},AM", "{e},PM", {"open", "close"}),
        ("expiry,Expiration Time", "{e},9:30 AM", "{e},16:00:00", {"09:30", "16:00"}),
        ("expiry", "{e}T08:00Z", "{e}T16:00Z", {"08:00", "16:00"}),
    ],
)
def test_two_settlements_of_one_day_stay_apart(header, morning, evening, expected):
    text = (
        f"{header},type,strike,bid,ask\n"
        + rows(morning + ",{C},{k},{b},{a}")
        + rows(evening + ",{C},{k},{b},{a}")
    )
    quotes = read(text, expiry=MAY, **DATED)
    assert set(quotes["settlement"]) == expected
    for _, series in quotes.groupby("settlement"):
        assert_is_the_chain(series, OPTIONS[6:])
