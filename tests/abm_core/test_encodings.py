"""Code pages: Western text needs no key, and no other is garbled."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.encodings import decode

WESTERN = (
    "Thüringen;Île-de-France;São Paulo;Ærø;30 €;30\xa0€;“quoted”;„Gruß“;°C;ºC;km²;µg/m³;Liège",
    "Côte-d\u2019Or;Besançon;L\u2019Haÿ-les-Roses;Èze;Wœrth;créée;à;où;Nîmes;Moëlan;«\xa0été\xa0»",
    "A Coruña;¿Cuántos?;Nº;1ª;Forlì;Nardò;Cefalù;città;Goiânia;população;Guimarães;Camões;Mourão",
    "Tromsø;Færøerne;Åland;Jyväskylä;Hämeenkyrö;Växjö;Ísafjörður;Þórshöfn;Sørvágur;Curaçao;België",
    "Võru;Šiška;GIEßEN;AnzahlÄrzte;Ü60;Fälle¹;Nord\u2013Süd;15\u201334;±5;§ 28;©;£5;£bn;½;…;Größe",
    "ÖSTERREICH;»Köln«;Straße;Col·legi;Òdena;Covilhã;Montréal;Trois-Rivières;Šibenik;m³/h",
)
OTHERS = {
    "gbk": "上海;北京;广东;湖北省",
    "cp932": "京都;東京;大阪;表;北海道;さいたま",
    "cp949": "부산;서울;대구",
    "big5": "台北;高雄;新竹",
    "cp1250": "Łódź;Plzeň;Wrocław;Gdańsk;Poznań;Győr;Děčín;Přerov;Částkov;Iaşi;Constanţa;Śląskie",
    "cp1251": "Москва;Уфа;Київ",
    "cp1253": "Αθήνα;Κως",
    "cp1254": "İzmir;Muğla;Ayd\u0131n;Eskişehir;Şanl\u0131urfa",
    "cp1257": "Rīga;Šiauliai;Klaipėda;Liepāja;Panevėžys",
    "cp850": "Thüringen;Köln;Québec;São Paulo;Málaga;España;Gießen",
    "mac-roman": "Thüringen;Köln;Québec;São Paulo;Málaga;Córdoba;Île-de-France;Österreich",
}


def table(name, encoding):
    return f"key,name\n1,{name}\n".encode(encoding)


@pytest.mark.parametrize("name", ";".join(WESTERN).split(";"))
def test_western_text_needs_no_key(name):
    assert decode(table(name, "cp1252"), "t.csv") == f"key,name\n1,{name}\n"


@pytest.mark.parametrize(
    ("name", "encoding"), [(name, page) for page in OTHERS for name in OTHERS[page].split(";")]
)
def test_another_code_page_is_refused_until_it_is_named(name, encoding):
    with pytest.raises(InputError, match=rf't.csv .*line 2 has ".*`encoding`.*"{encoding}"'):
        decode(table(name, encoding), "t.csv")
    assert decode(table(name, encoding), "t.csv", encoding) == f"key,name\n1,{name}\n"


@pytest.mark.parametrize(
    ("name", "key", "message"),
    [
        ("t.csv", "cp-1250x", 'the `encoding` "cp-1250x" is unknown. Did you mean "cp1250"'),
        ("t.csv", None, r'`encoding`: perhaps "cp1250" \(which reads "Łódź"\)\.$'),
        ("t.csv", "base64", "is unknown"),
        ("t.csv", "utf-8", r"is not in the encoding utf-8: line 2.*cp1250"),
        ("study.toml", None, r'line 2 has "£ódŸ". Save it again as UTF-8\.$'),
    ],
)
def test_the_advice_fits(name, key, message):
    with pytest.raises(InputError, match=message):
        decode(table("Łódź", "cp1250"), name, key)


def test_the_key_vouches_for_odd_western_text():
    assert decode(b"\xa3\xf3d\x9f", "t.csv", "latin-1") == "£ódŸ"


@given(
    st.text("aŁ表é,\n"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from([None, *OTHERS]),
)
def test_unicode_is_read_whatever_the_key_says(text, encoding, key):
    assert decode(text.encode(encoding), "t.csv", key) == text


@given(st.binary(max_size=30), st.sampled_from([None, "cp1252", "utf-16", *OTHERS]))
def test_any_bytes_are_decoded_or_refused(data, key):
    try:
        assert "\0" not in decode(data, "t.csv", key)
    except InputError as error:
        assert "t.csv" in str(error)
