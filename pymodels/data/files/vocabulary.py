"""What headers and words mean, in the languages of the markets people download from."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_ACCENTS = re.compile("[\u0300-\u036f]")
_STROKED = str.maketrans("łøđ\u0131", "lodi")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")
_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_CURRENCY_SUFFIX = re.compile(r"_(in_)?(usd|eur|gbp|jpy|pln|chf|cad|aud|hkd|cny)$")


# The standard columns of quotes, in order.
NUMERIC = (
    "strike",
    "price",
    "bid",
    "ask",
    "underlying",
    "rate",
    "dividend",
    "forward",
    "volume",
    "open_interest",
)
STANDARD = ("date", "expiry", "type", *NUMERIC, "exercise", "root", "symbol")
PRICE_ROLES = ("price", "mid", "last", "close", "settlement")


def fold(text: str) -> str:
    """Text without case, accents or full-width forms."""
    bare = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", bare).translate(_STROKED)


def normal_name(header: str) -> str:
    """A header as a lower-case identifier: "Open Int." and "openInt" both give "open_int"."""
    return "_".join(re.findall(r"[^\W_]+", fold(_CAMEL_HUMP.sub(" ", header)).replace("%", " pct ")))


def _index(words: dict[str, str]) -> dict[str, str]:
    return {fold(word): meaning for meaning, spellings in words.items() for word in spellings.split()}


# Spellings are written without their spaces and punctuation.
_ROLES = _index(
    {
        "date": "date dates day tradedate tradingdate tradingday quotedate datadate observationdate asof "
        "asofdate pricedate valuationdate businessdate caldt dlycaldt dt datum handelstag tag data "
        "datasesji datanotowania fecha séance tarih päivä dato дата ημερομηνία 日付 日付け データ日付 年月日 "
        "取引日 基準日 日期 交易日 交易日期 날짜 일자",
        "timestamp": "timestamp datetime quotedatetime quotetime gmttime localtime zeitstempel 日時",
        "time": "time zeit uhrzeit czas godzina heure hora ora tijd время 時刻 時間 时间 시간",
        "close": "close closing closeprice closingprice closelast closevalue closingvalue "
        "pxclose schluss schlusskurs zamknięcie kurszamknięcia clôture coursdeclôture fermeture cierre "
        "preciodecierre chiusura fechamento fecho slot slotkoers slutkurs stängningskurs kapanis закрытие "
        "ценазакрытия κλείσιμο 終値 引値 大引け 收盘 收盘价 收盤 收盤價 종가",
        "adjusted": "adjclose adjustedclose closeadj adjusted adjcloseprice adjustedcloseprice "
        "adjustedclosingprice 調整後終値 終値調整値 수정종가",
        "price": "price optionprice premium kurs preis prämie cena premia cours prix precio prezzo preço "
        "koers цена 価格 価格値 价格 價格 가격",
        "last": "last lastprice lastsale lasttrade lasttradeprice pxlast ltp zuletzt letzter letzterkurs "
        "letzterpreis ostatnio ostatni dernier derniercours último ultimoprezzo laatste 現在値 最新价 현재가",
        "settlement": "settle settlement settlementprice settleprice abrechnungspreis kursrozliczeniowy "
        "清算値 清算価格 结算价",
        "mid": "mid midprice midpoint midquote mark",
        "value": "value level indexvalue indexlevel nav obsvalue wert wartość valeur valor",
        "open": "open opening openprice pxopen eröffnung eroeffnung eröffnungskurs erster otwarcie "
        "kursotwarcia ouverture ouv apertura abertura открытие 始値 开盘 开盘价 開盤 開盤價 시가",
        "high": "high highprice pxhigh hoch höchstkurs tageshoch najwyższy kursmaksymalny max plushaut "
        "máximo massimo 高値 最高 最高价 最高價 고가",
        "low": "low lowprice pxlow tief tiefstkurs tagestief najniższy kursminimalny min plusbas mínimo "
        "安値 最低 最低价 最低價 저가",
        "volume": "volume vol totalvolume tradevolume pxvolume volumen wolumen объем 出来高 売買高 取引高 "
        "成交量 거래량",
        "expiry": "expiry expiration expirydate expirationdate expiredate expdate exdate exp expires "
        "maturity maturitydate verfall verfallstag verfallsdatum verfalltag fälligkeit wygaśnięcie "
        "datawygaśnięcia terminwygaśnięcia échéance vencimiento vencimento scadenza 満期 満期日 限月 "
        "権利行使日 到期日 만기일",
        "type": "type optiontype opttype optiontyp cp pc cpflag callput putcall callorput right kind typ "
        "optionstyp art rodzaj typopcji tipo 種類 種別 プットコール プットコール区分 类型 類型",
        "strike": "strike strikes strikeprice exerciseprice k basispreis ausübungspreis kurswykonania "
        "cenawykonania prixdexercice preciodeejercicio 権利行使価格 行使価格 行权价 履約價 행사가",
        "bid": "bid bidprice bestbid pxbid bideod geld geldkurs kupno ofertakupna achat compra denaro "
        "買気配 買気配値 買い気配 买价 買價",
        "ask": "ask askprice bestask offer offerprice bestoffer pxask askeod brief briefkurs sprzedaż "
        "ofertasprzedaży vente venta lettera 売気配 売気配値 売り気配 卖价 賣價",
        "underlying": "underlying underlyingprice underlyinglast underlyingclose underlyingvalue spot "
        "spotprice stockprice activeunderlyingprice basiswert instrumentbazowy sousjacent subyacente "
        "原資産 原資産価格 原資産終値",
        "rate": "rate interestrate riskfreerate riskfree rf zins zinssatz stopaprocentowa taux 金利",
        "dividend": "dividend dividendyield divyield dividendenrendite stopadywidendy 配当利回り",
        "forward": "forward forwardprice fwd terminkurs",
        "exercise": "exercise exercisestyle exercisetype style ausübungsart",
        "open_interest": "openinterest openint oi lop offenepositionen 建玉 建玉残高 持仓量",
        "symbol": "symbol ticker contract contractsymbol contractname optionsymbol optionroot osi 銘柄コード",
        "root": "root rootsymbol underlyingsymbol",
    }
)

# A header that is not in the list above is spelled out with these, and then looked up in both lists.
_ABBREVIATIONS = _index(
    {
        "price": "pr prc pri pric px",
        "date": "dt dd",
        "trade": "trad trd",
        "expiry": "xpry expir expn",
        "strike": "strk",
        "type": "tp typ flag side",
        "close": "cls clse clsprc",
        "open": "opn opnprc",
        "high": "hgh hgprc",
        "low": "lw lwprc",
        "settlement": "sttlm sett setl stl",
        "interest": "int intrst",
        "underlying": "undrlyg undl und underlier",
        "symbol": "symb sym",
        "ticker": "tckr",
        "right": "rght",
        "name": "nm",
        "": "best top opt optn option options eod daily day today tdd acc ttl total utc 00",
    }
)
_QUALIFIERS = re.compile(r"^(最後|最后|最佳|最终|最終|今日?|当日|當日|期权|期權|契約|合约|合約)+(?=..)")
_FURTHER_ROLES = _index(
    {
        "date": "basdate bizdate sessiondate datetrade snapshotdate reportdate 기준일자",
        "timestamp": "ts unix epoch unixtime unixtimestamp epochtime opentime starttime windowstart tsevent "
        "snapshot snapshottime creationtimestamp",
        "last": "latest lasttraded lasttradedprice lastdone 成交價 成交价 最新價",
        "settlement": "結算價 结算 정산가",
        "volume": "trdvol tradgvol",
        "expiry": "expiryday expirationday expirationtimestamp expiring lasttradingday 最后交易日 行权日 "
        "到期日期 만기 取引最終日",
        "month": "contractmonth expirymonth expirationmonth deliverymonth month 到期月份 月份 결제월",
        "type": "righttype righttypename putcalltype callputtype putorcall putcal "
        "callputindicator putcallindicator 買賣權 认购认沽 권리유형",
        "strike": "striking 执行价 执行价格 行权价格 履約價格 行使價 행사가격",
        "bid": "bid1 买一价 买入价 買進 買入價 매수호가",
        "ask": "ask1 卖一价 卖出价 賣出 賣出價 매도호가",
        "underlying": "stock stkpx underlyingmid underlyingmark underlyingspot priceofunderlying "
        "priceoftheunderlying priceunderlying stockpriceclose underlyingpriceclose 标的价格 标的收盘价",
        "open_interest": "opnintqty openinterestqty 未沖銷契約數 未平倉 미결제약정",
        "symbol": "tickersymbol actsymbol stocksymbol stockcode tscode instrumentname 契約 代码 代碼 "
        "股票代码 证券代码 交易代码 종목코드",
        "root": "underlyingticker underlyingname",
        "asset": "name code secid permno isin company security asset product prodname instrument",
    }
)
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "t": "timestamp"}

SIDES = _index(
    {
        "call": "call calls cal c ce calloption kauf kaufoption kupna opcjakupna コール "
        "认购 認購 看涨 買權 콜",
        "put": "put puts p pe putoption verkauf verkaufsoption sprzedaży opcjasprzedaży プット "
        "认沽 認沽 認售 看跌 賣權 풋",
    }
)

EXERCISES = _index(
    {
        "european": "european e eu euro europäisch europejska européenne ヨーロピアン",
        "american": "american a amerikanisch amerykańska américaine アメリカン",
    }
)

_SUMMARIES = re.compile(
    r"(?i)(grand |sub)?(totale?s?|sum|summe|suma|razem|gesamt|average|mean|mittelwert|"
    r"итого|合計|合计|小計|小计|总计|平均) ?:?"
)

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia января",
    "february februar février febrero febbraio fevereiro februari luty lutego февраля",
    "march märz maerz mrz mars marzo março maart mrt marzec marca марта",
    "april avril abril aprile kwiecień kwietnia апреля",
    "may mai mayo maggio maio mei maj maja мая",
    "june juni juin junio giugno junho czerwiec czerwca июня",
    "july juli juillet julio luglio julho lipiec lipca июля",
    "august août agosto augustus sierpień sierpnia августа",
    "september septembre septiembre settembre setembro wrzesień września сентября",
    "october oktober octobre octubre ottobre outubro październik października октября",
    "november novembre noviembre novembro listopad listopada ноября",
    "december dezember décembre diciembre dicembre dezembro grudzień grudnia декабря",
)


@lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """The month that a folded name or abbreviation stands for, if only one."""
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in fold(names).split())
    }
    return months.pop() if len(months) == 1 and len(word) >= 3 else None


def key(text: str) -> str:
    """The spelling under which a word is looked up."""
    return normal_name(text).replace("_", "")


def role_of(header: str) -> str | None:
    """What a column of this header holds, whatever unit follows it, as in "Close (USD)"."""
    return listed_role(header) or _likely_role(header)


def roles_of(headers: Sequence[str]) -> list[str | None]:
    """The role of each header. One that is only likely gives way to a rival that is beyond doubt."""
    if {"o", "h", "l", "c"} <= {header.lower() for header in headers}:
        return [_LETTERS.get(header.lower()) or role_of(header) for header in headers]
    taken = set(map(listed_role, headers))
    if taken.intersection(PRICE_ROLES):
        taken.update(PRICE_ROLES)
    # A further column of names is no rival, and may be the one that tells assets apart.
    taken -= {"symbol", "root"}
    return [
        listed_role(header) or (None if role_of(header) in taken else role_of(header)) for header in headers
    ]


def _bare_name(header: str) -> str:
    text = "" if len(header) > 80 else unicodedata.normalize("NFKC", header)
    return _CURRENCY_SUFFIX.sub("", normal_name(_UNIT.sub("", text)))


@lru_cache(maxsize=4096)
def listed_role(header: str) -> str | None:
    """The role of a header that is beyond doubt."""
    name = _bare_name(header)
    if _ROLES.get(key(name.removesuffix("_pct"))) in ("rate", "dividend"):
        name = name.removesuffix("_pct")
    return _ROLES.get(name.replace("_", ""))


@lru_cache(maxsize=4096)
def _likely_role(header: str) -> str | None:
    """The role of a header with abbreviations and qualifiers, such as "STRIKE_PR" or "best_bid_price"."""
    name = _bare_name(header)
    spelled = _QUALIFIERS.sub("", "".join(_ABBREVIATIONS.get(word, word) for word in name.split("_")))
    for word in (name.replace("_", ""), spelled):
        if role := _ROLES.get(word) or _FURTHER_ROLES.get(word):
            # A "daily rate" or a "total dividend" is in other units.
            return None if role in ("rate", "dividend") else role
    stem = spelled.removesuffix("price")
    role = _ROLES.get(stem) or _FURTHER_ROLES.get(stem)
    return role if role in (*PRICE_ROLES, "bid", "ask", "strike", "underlying", "forward") else None


@lru_cache(maxsize=4096)
def split_side(header: str) -> tuple[str | None, str]:
    """The side that a header names and the rest of it, as in "Call Bid", "bid_p", "cBid" and "认沽最新价"."""
    name = normal_name(header)
    words = name.split("_")
    marks = [word for word in words if word in SIDES]
    if len(marks) == 1:
        return SIDES[marks[0]], "_".join(word for word in words if word not in marks)
    if not marks and not role_of(header):
        for mark, side in SIDES.items():
            # A letter at the end is too often part of the word.
            for rest in (name.removeprefix(mark), name.removesuffix(mark) if len(mark) > 1 else name):
                if rest != name and len(rest) > 1 and role_of(rest):
                    return side, rest
    return None, name


def is_aside(cell: str) -> bool:
    """Whether a row that starts with this cell is a comment or a total."""
    return (cell.startswith("#") and not re.match(r"#[A-Z/0]+[!?]?$", cell)) or bool(
        _SUMMARIES.fullmatch(cell)
    )


def says_percent(header: str) -> bool:
    """Whether a header declares its numbers to be in percent."""
    return not {"pct", "percent", "percentage", "prozent", "procent"}.isdisjoint(
        normal_name(header).split("_")
    )
