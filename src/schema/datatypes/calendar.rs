//! Dates, times and durations, with their partial orders.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::decimal::digits;

const DAY: i128 = 86_400;

/// How far from UTC a zone can be, in seconds.
const WIDEST_ZONE: i128 = 14 * 3600;

/// Which fields a date or time has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum CalendarKind {
    DateTime,
    Date,
    Time,
    YearMonth,
    Year,
    MonthDay,
    Month,
    Day,
}

/// Fields that the shape lacks are those of the start of a leap year.
pub(super) struct Moment<'a> {
    /// The year before 1 is 0 here, and -1 as written.
    year: i64,
    month: u8,
    day: u8,
    second: i32,
    /// Without trailing zeros.
    fraction: &'a str,
    /// Seconds east of UTC.
    zone: Option<i32>,
}

/// Takes `lead` and two digits off the front.
#[inline]
fn field(rest: &mut &str, lead: &str) -> Option<u8> {
    let text = rest.strip_prefix(lead)?;
    let [tens @ b'0'..=b'9', ones @ b'0'..=b'9', ..] = *text.as_bytes() else { return None };
    *rest = &text[2..];
    Some((tens - b'0') * 10 + (ones - b'0'))
}

/// Takes a point and its digits off the front, if they are there.
#[inline]
fn fraction<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let Some((fraction, after)) = rest.strip_prefix('.').map(digits) else { return Some("") };
    *rest = after;
    (!fraction.is_empty()).then(|| fraction.trim_end_matches('0'))
}

fn days_in(year: i64, month: u8) -> u8 {
    match month {
        2 => 28 + u8::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The number of the first day of a month, which is counted from January of the year 0.
fn first_day(months: i128) -> i128 {
    // In a year that begins in March, the leap day comes last.
    let (year, month) = ((months - 2).div_euclid(12), (months - 2).rem_euclid(12));
    year * 365 + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400) + (153 * month + 2) / 5
}

impl<'a> Moment<'a> {
    #[inline]
    pub(super) fn parse(mut rest: &'a str, shape: CalendarKind) -> Option<Self> {
        let mut moment = Self { year: 1972, month: 1, day: 1, second: 0, fraction: "", zone: None };
        if matches!(shape, CalendarKind::DateTime | CalendarKind::Date | CalendarKind::YearMonth | CalendarKind::Year) {
            let is_negative = rest.starts_with('-');
            let (written, after) = digits(&rest[usize::from(is_negative)..]);
            let year: i64 = written.parse().ok()?;
            if year == 0 || written.len() < 4 || (written.len() > 4 && written.starts_with('0')) {
                return None;
            }
            (moment.year, rest) = (if is_negative { 1 - year } else { year }, after);
        }
        match shape {
            CalendarKind::DateTime | CalendarKind::Date => {
                (moment.month, moment.day) = (field(&mut rest, "-")?, field(&mut rest, "-")?)
            }
            CalendarKind::YearMonth => moment.month = field(&mut rest, "-")?,
            CalendarKind::MonthDay => (moment.month, moment.day) = (field(&mut rest, "--")?, field(&mut rest, "-")?),
            CalendarKind::Month => moment.month = field(&mut rest, "--")?,
            CalendarKind::Day => moment.day = field(&mut rest, "---")?,
            CalendarKind::Time | CalendarKind::Year => {}
        }
        // The specification applies the rule for leap years to the year as written.
        let written = moment.year - i64::from(moment.year <= 0);
        if !(1..=12).contains(&moment.month) || !(1..=days_in(written, moment.month)).contains(&moment.day) {
            return None;
        }
        if matches!(shape, CalendarKind::DateTime | CalendarKind::Time) {
            let hour = if shape == CalendarKind::Time { field(&mut rest, "") } else { field(&mut rest, "T") }?;
            let (minute, second) = (field(&mut rest, ":")?, field(&mut rest, ":")?);
            moment.fraction = fraction(&mut rest)?;
            if minute > 59 || second > 59 || (hour > 23 && (hour, minute, second, moment.fraction) != (24, 0, 0, "")) {
                return None;
            }
            let hour = if shape == CalendarKind::Time { hour % 24 } else { hour };
            moment.second = i32::from(hour) * 3600 + i32::from(minute) * 60 + i32::from(second);
        }
        moment.zone = match rest {
            "" => None,
            "Z" => Some(0),
            _ => {
                let (lead, sign) = if rest.starts_with('-') { ("-", -1) } else { ("+", 1) };
                let (hours, minutes) = (field(&mut rest, lead)?, field(&mut rest, ":")?);
                (rest.is_empty() && minutes < 60 && (hours, minutes) <= (14, 0)).then_some(())?;
                Some(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60))
            }
        };
        Some(moment)
    }

    /// Day 1 is the first of March of the year 0, a Wednesday.
    fn day_number(&self) -> i128 {
        first_day(i128::from(self.year) * 12 + i128::from(self.month) - 1) + i128::from(self.day)
    }

    /// From 1 for Monday to 7 for Sunday.
    pub(super) fn weekday(&self) -> usize {
        (self.day_number() + 1).rem_euclid(7) as usize + 1
    }

    fn instant(&self) -> i128 {
        self.day_number() * DAY + i128::from(self.second - self.zone.unwrap_or(0))
    }

    /// A moment without a zone is before or after one that has a zone only if it is so in every zone.
    pub(super) fn compare(&self, other: &Moment<'_>) -> Option<Ordering> {
        let doubt = if self.zone.is_some() == other.zone.is_some() { 0 } else { WIDEST_ZONE };
        let order = |shift: i128| (self.instant() + shift, self.fraction).cmp(&(other.instant(), other.fraction));
        Some(order(-doubt)).filter(|&early| early == order(doubt))
    }

    pub(super) fn key(&self, shape: CalendarKind) -> String {
        let instant = if shape == CalendarKind::Time { self.instant().rem_euclid(DAY) } else { self.instant() };
        format!("{}{}{instant}.{}", shape as u8, if self.zone.is_some() { 'Z' } else { ' ' }, self.fraction)
    }
}

pub(super) struct Duration<'a> {
    /// -1, 0 or 1.
    sign: i128,
    months: i128,
    seconds: i128,
    fraction: &'a str,
}

impl<'a> Duration<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let body = text.strip_prefix('-').unwrap_or(text).strip_prefix('P')?;
        if body.is_empty() || body.ends_with('T') {
            return None;
        }
        let (date, time) = body.split_once('T').unwrap_or((body, ""));
        let mut sum = Self { sign: 1, months: 0, seconds: 0, fraction: "" };
        let date_units = [('Y', 12, 0), ('M', 1, 0), ('D', 0, DAY)];
        for (mut rest, units) in [(date, date_units), (time, [('H', 0, 3600), ('M', 0, 60), ('S', 0, 1)])] {
            for (letter, months, seconds) in units {
                let (number, mut after): (&str, &str) = digits(rest);
                if letter == 'S' {
                    sum.fraction = fraction(&mut after)?;
                }
                let Some(after) = after.strip_prefix(letter) else {
                    sum.fraction = "";
                    continue;
                };
                // The limit keeps every later sum in range.
                let number: i128 = number.parse().ok().filter(|&number| number < 1 << 96)?;
                (sum.months, sum.seconds, rest) = (sum.months + number * months, sum.seconds + number * seconds, after);
            }
            (rest.is_empty() && !time.ends_with(|c: char| !c.is_ascii_alphabetic())).then_some(())?;
        }
        let is_zero = (sum.months, sum.seconds, sum.fraction) == (0, 0, "");
        sum.sign = i128::from(!is_zero) * if text.starts_with('-') { -1 } else { 1 };
        Some(sum)
    }

    /// The order, if it is the same from each of the four months that the specification names.
    pub(super) fn compare(&self, other: &Duration<'_>) -> Option<Ordering> {
        if self.sign != other.sign {
            return Some(self.sign.cmp(&other.sign));
        }
        let order = |start: i128| -> Ordering {
            let size = |of: &Duration<'_>| -> i128 {
                (first_day(start + of.sign * of.months) - first_day(start)).abs() * DAY + of.seconds
            };
            let order = (size(self), self.fraction).cmp(&(size(other), other.fraction));
            if self.sign < 0 { order.reverse() } else { order }
        };
        let orders = [1696 * 12 + 8, 1697 * 12 + 1, 1903 * 12 + 2, 1903 * 12 + 6].map(order);
        orders.iter().all(|&order| order == orders[0]).then_some(orders[0])
    }

    pub(super) fn key(&self) -> String {
        format!("{} {} {}.{}", self.sign, self.months, self.seconds, self.fraction)
    }
}
