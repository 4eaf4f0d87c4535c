use super::*;
use crate::schema::value::{Conventions, DateOrder, DecimalMark, ValueType};
use crate::xml::namespaces::Scope;

fn ty(name: &str, facets: &[(&str, &str)]) -> Datatype {
    Datatype::builtin(name).unwrap().restrict(facets, &Scope::default()).unwrap()
}

/// The values are parted by `|`.
#[track_caller]
fn sorts(ty: Datatype, good: &str, bad: &str) {
    let stored = serde_json::from_str(&serde_json::to_string(&ty).unwrap()).unwrap();
    assert_eq!(stored, ty);
    let ty = ValueType::typed(stored);
    good.split('|').for_each(|text| assert!(ty.accepts_in(text, &Scope::default()), "refused {text:?}"));
    bad.split('|').for_each(|text| assert!(!ty.accepts_in(text, &Scope::default()), "took {text:?}"));
    bad.split('|').for_each(|text| assert!(!ty.surely_accepts(text.as_bytes()), "sure of {text:?}"));
}

#[test]
fn built_in_types() {
    sorts(ty("decimal", &[]), "1.|.5|-0| +007.10\n", "|.|1e3|1 2|é");
    sorts(ty("unsignedLong", &[]), "18446744073709551615|-0", "18446744073709551616|-1|1.0");
    sorts(ty("float", &[]), "1e3|-INF|NaN|1.|.5E-2", "+INF|inf|1e|e1|.");
    sorts(ty("date", &[]), "2024-02-29|-0001-01-01Z|12345-01-01+14:00", "2023-02-29|0000-01-01|2024-01-01+14:01");
    sorts(ty("time", &[]), "24:00:00|10:00:00.50Z", "24:00:01|10:00|10:00:00.|10:00:60");
    sorts(ty("gMonthDay", &[]), "--02-29", "--02-30|02-01");
    sorts(ty("duration", &[]), "P1Y|-PT1.5S|P1M2DT3M", "P|PT|P1S|P1.5Y|P1DT|PT1.S|P1M1Y|PT1.5");
    sorts(ty("base64Binary", &[("length", "2")]), "YWI=|Y W I =", "YWJ=|YWJj|YWI");
    sorts(ty("anyURI", &[]), "|a b|http://x/%20#é", "%2|a#b#c|:a");
    sorts(ty("QName", &[]), "a|xml:a", "p:a|a:");
    sorts(ty("NMTOKENS", &[]), "a\n1", "| |a,b");
}

#[test]
fn facets_hold_in_the_value_space() {
    sorts(ty("decimal", &[("minExclusive", "-1.5"), ("totalDigits", "3")]), "-1.49|0100.0", "-1.50|1000|0.0001");
    sorts(ty("int", &[("enumeration", "1"), ("enumeration", "02")]), "+01|2", "3");
    sorts(ty("token", &[("maxLength", "3")]), " é  é ", "abcd");
    sorts(ty("duration", &[("maxInclusive", "P1M")]), "P27D|P1M|-P1Y", "P28D|P30D|P32D");
    let noon = ty("dateTime", &[("maxInclusive", "2000-01-02T12:00:00Z")]);
    sorts(noon, "2000-01-02T13:00:00+01:00|2000-01-01T21:59:59", "2000-01-01T22:00:00|2000-01-02T12:00:00.1Z");
    let key = |name: &str, text: &str| ty(name, &[]).key(text, &Scope::default());
    assert_eq!(key("byte", "01"), key("decimal", "1.0"));
    assert_ne!(key("float", "1"), key("decimal", "1"));
}

#[test]
fn patterns() {
    let pattern = |source: &str| ty("string", &[("pattern", source)]);
    sorts(pattern(r"[a-z-[aeiou]]+\d{2}$"), "bc12$|b٣٣$", "a12$|b12");
    sorts(pattern(r"[\S-[^\p{IsGreek}\p{Lu}]]\w{1,2000}"), "αa|Aé|Ab", "aa|A_");
    sorts(pattern(r"\i\c*[+-]?\P{IsHighSurrogates}"), "a1-!", "1a!");
    sorts(ty("string", &[("pattern", "a"), ("pattern", "b|")]), "a|b|", "ab");
    for bad in ["(", "a**", "[]", "[b-a]", r"\b", "a{2,1}", r"\p{IsNone}"] {
        assert!(ty("string", &[]).restrict(&[("pattern", bad)], &Scope::default()).is_err(), "{bad}");
    }
}

#[test]
fn composed_types() {
    let either = Datatype::union(vec![ty("int", &[]), ty("boolean", &[])]);
    sorts(Datatype::list(either).only("1 true", &Scope::default()).unwrap(), " 01  true", "true true|1");
    sorts(ty("int", &[]).except(vec![ty("byte", &[])]), "128", "127");
    let pair = TokenPattern::Group(vec![TokenPattern::Item(ty("int", &[])), TokenPattern::Item(ty("NCName", &[]))]);
    sorts(Datatype::sequence(TokenPattern::OneOrMore(Box::new(pair))), "1 a|1 a 2 b", "|1|1 a 2");
    assert_eq!(ty("positiveInteger", &[]).placeholder().as_deref(), Some("1"));
}

#[test]
fn values_with_one_reading_are_respelt() {
    for (name, text, expected) in [
        ("dateTime", "2024-1-2 3:04", "2024-01-02T03:04:00"),
        ("dateTime", "2024-01-02T03:04+0100", "2024-01-02T03:04:00+01:00"),
        ("dateTime", "Tue, 5 Mar 24 10:00:00 EST", "2024-03-05T10:00:00-05:00"),
        ("dateTime", "Tue, 05 Mar 2024 10:00:00 +0530 (IST)", "2024-03-05T10:00:00+05:30"),
        ("dateTime", "Tue Mar  5 10:00:00 UTC 2024", "2024-03-05T10:00:00Z"),
        ("dateTime", "March 5th, 2024 at 12:30 AM", "2024-03-05T00:30:00"),
        ("dateTime", "20240305T100000Z", "2024-03-05T10:00:00Z"),
        ("dateTime", "2024-03-05", ""),
        ("dateTime", "2024-03-05 10:00 IST", ""),
        ("date", "13/02/2024 00:00", "2024-02-13"),
        ("date", "2024-02-13T00:00:00Z", ""),
        ("date", "2024/13/02", ""),
        ("date", "01/02/2024", ""),
        ("time", "9:05 pm", "21:05:00"),
        ("decimal", "48,1372", "48.1372"),
        ("decimal", "0,123", "0.123"),
        ("decimal", "-9.5E-4", "-0.00095"),
        ("decimal", "1.234,50", "1234.50"),
        ("decimal", "1,234", ""),
        ("decimal", "1,2,3", ""),
        ("int", "1,234,567", "1234567"),
        ("int", "1.5e2", "150"),
        ("int", "5.0", "5"),
        ("int", "5.000", ""),
        ("int", "5.5", ""),
        ("int", "", ""),
        ("boolean", "True\u{a0}", "true"),
        ("ID", "1 a", "_1_a"),
        ("QName", "6729bd01", "_6729bd01"),
        ("QName", "p:1 a", "p:_1_a"),
        ("QName", "", ""),
        ("boolean", "Yes", "true"),
        ("boolean", "maybe", ""),
        ("int", "100 200", ""),
        ("int", "1 100 200", "1100200"),
        ("time", "9:00-12:00", ""),
        ("time", "9:00-12", ""),
        ("time", "9:00-0500", "09:00:00-05:00"),
        ("dateTime", "2024-01-02 9:00-12:00", ""),
        ("dateTime", "2024-01-02T09:00-05:00", "2024-01-02T09:00:00-05:00"),
    ] {
        let found = ValueType::typed(ty(name, &[])).respell(text, Conventions::default());
        assert_eq!(found.unwrap_or_default(), expected, "{text}");
    }
}

#[test]
fn a_date_is_respelt_only_if_its_weekday_and_zone_leave_one_reading() {
    for (name, text, expected) in [
        ("dateTime", "Mon, 05 Mar 2024 10:00:00 GMT", ""),
        ("dateTime", "Mon Mar 5 10:00:00 UTC 2024", ""),
        ("date", "Thursday, 29 February 2024", "2024-02-29"),
        ("date", "Friday, 29 February 2024", ""),
        ("date", "Sun 1899-12-31", "1899-12-31"),
        // The weekday is that of the day as written, whatever the day is in UTC.
        ("dateTime", "Tue, 05 Mar 2024 23:00 -0800", "2024-03-05T23:00:00-08:00"),
        // These are right only as 2024-03-05 and as 2055-03-05.
        ("dateTime", "Tue, 24 Mar 05 10:00:00 GMT", ""),
        ("dateTime", "Fri, 05 Mar 55 10:00:00 GMT", ""),
        ("dateTime", "Sat, 05 Mar 55 10:00:00 GMT", "1955-03-05T10:00:00Z"),
        ("dateTime", "Sunday, 06-Nov-94 08:49:37 GMT", "1994-11-06T08:49:37Z"),
        ("dateTime", "05 Mar 24 10:00:00 GMT", ""),
        // Both 2007-03-01 and 1901-03-07 are Thursdays.
        ("date", "Thu 01-Mar-07", ""),
        ("dateTime", "Thu, 01 Mar 07 10:00 GMT", "2007-03-01T10:00:00Z"),
        ("date", "Sun 10-Mar-24", "2024-03-10"),
        ("dateTime", "05 Mar 2024 10:00 CST", "2024-03-05T10:00:00-06:00"),
        ("dateTime", "Tue Mar 5 10:00:00 CST 2024", ""),
        ("dateTime", "5 March 2024 10:00 am EST", ""),
        ("dateTime", "Tue, 05 Mar 2024 10:00:00 BST", ""),
        ("dateTime", "Tue, 05 Mar 2024 10:00:00 A", ""),
        ("dateTime", "2024-03-05 10:00 CET", "2024-03-05T10:00:00+01:00"),
        ("time", "10:00 PDT", "10:00:00-07:00"),
    ] {
        let found = ValueType::typed(ty(name, &[])).respell(text, Conventions::default());
        assert_eq!(found.unwrap_or_default(), expected, "{text}");
    }
    for zone in ["EST", "EDT", "CST", "CDT", "MST", "PST", "AST", "BST", "IST", "N"] {
        let text = format!("2024-03-05 10:00 {zone}");
        assert_eq!(ValueType::typed(ty("dateTime", &[])).respell(&text, Conventions::default()), None, "{text}");
    }
}

#[test]
fn conventions_settle_what_is_ambiguous() {
    let stated = Conventions { dates: Some(DateOrder::DayFirst), decimal: Some(DecimalMark::Point) };
    for (name, text, flag, expected) in
        [("date", "01/02/2024", "--dates", "2024-02-01"), ("decimal", "1,234", "--decimal", "1234")]
    {
        let ty = ValueType::typed(ty(name, &[]));
        assert!(ty.ambiguity(text).unwrap().contains(flag));
        assert_eq!(ty.respell(text, stated).unwrap(), expected);
    }
}

#[test]
fn a_pattern_takes_the_one_spelling_that_fits() {
    const IBAN: &str = "[A-Z]{2}[0-9]{2}[A-Za-z0-9]{1,30}";
    for (name, pattern, text, expected) in [
        ("string", "[A-Z]{3}", "eur", "EUR"),
        ("string", "[a-z]{2}-[A-Z]{2}", "EN-gb", "en-GB"),
        ("string", "[A-Z]{2}|[A-Z][a-z]{2}|[A-Z]{3}", "eur", ""),
        ("string", "[A-Z]+", "mW", ""),
        ("string", r"\d+[A-Z]", "5m", ""),
        ("string", IBAN, "NL91 ABNA 0417 1643 00", "NL91ABNA0417164300"),
        ("string", IBAN, "de89 3704 0044 0532 0130 00", "DE89370400440532013000"),
        ("string", r"\d{4} [A-Z]{2}", "1234ab", "1234 AB"),
        ("string", r"\d{4}", "12 34", ""),
        ("string", r"[A-Z]+\d+", "BOX 120 340", ""),
        ("string", "[a-z]+", "now here", ""),
        ("string", r"\d+\.\d{2}", "22", ""),
        ("string", r"\d{5}", "123", ""),
        ("decimal", r"\d+\.\d{2}", "22", "22.00"),
        ("decimal", r"-?\d+\.\d{2,8}", "-0,5", "-0.50"),
        ("decimal", r"\d+\.\d{2}", "22.5000", "22.50"),
        ("decimal", r"\d+\.\d{2}", "22.505", ""),
        ("int", r"\d{3}", "7", "007"),
        ("int", r"[1-9]\d*", "007", "7"),
        ("boolean", "true|false", "1", "true"),
        ("boolean", "0|1", "no", "0"),
        ("boolean", "true", "0", ""),
    ] {
        let found = ValueType::typed(ty(name, &[("pattern", pattern)])).respell(text, Conventions::default());
        assert_eq!(found.unwrap_or_default(), expected, "{text}");
    }
}

#[test]
fn a_choice_is_taken_only_if_it_says_the_same() {
    for (choices, text, expected) in [
        ("yes no", "1", "yes"),
        ("0 1", "False", "0"),
        ("yes no", "No", "no"),
        ("yes no unknown", "0", ""),
        ("1 2", "yes", ""),
        ("new used", "New", "new"),
        ("kW MW", "mW", ""),
        ("kB MB", "Mb", ""),
        ("mW W", "MW", ""),
        ("MBps", "Mbps", ""),
    ] {
        let facets: Vec<(&str, &str)> = choices.split(' ').map(|choice| ("enumeration", choice)).collect();
        let in_dtd = ValueType { choices: Some(choices.split(' ').map(Box::from).collect()), ..ValueType::default() };
        for ty in [ValueType::typed(ty("token", &facets)), in_dtd] {
            assert_eq!(ty.respell(text, Conventions::default()).unwrap_or_default(), expected, "{text}");
        }
    }
}
