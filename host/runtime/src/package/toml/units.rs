//! Sizes and times, in the usual spellings.

use std::ops::RangeInclusive;
use std::time::Duration;

use bytesize::ByteSize;

use crate::model::{Problem, not_a, quoted};

pub(super) const TIME_EXAMPLES: &str =
    r#"write a number and a unit, such as "250ms", "1.5s" or "2 min""#;
pub(super) const SIZE_EXAMPLES: &str =
    r#"write a number and a unit, such as "64 KiB", "256MB" or "1.5 GiB""#;

/// Timers have a resolution of 1 ms, and a year can be added to any instant without overflow.
const TIMES: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_hours(365 * 24);

/// Reads a time such as `250ms`, `1.5s`, `2 min` or `1h 30m`, from a millisecond to a year.
///
/// ```
/// assert_eq!(bindery::parse_duration("1.5s")?.as_millis(), 1500);
/// # Ok::<(), bindery::Problem>(())
/// ```
pub fn parse_duration(text: &str) -> Result<Duration, Problem> {
    // Lower case keeps `5M` from meaning months.
    let plain = text
        .trim()
        .to_lowercase()
        .replace("millisecond", "ms")
        .replace("mss", "ms");
    // A year in milliseconds has 11 digits. With more, humantime can overflow and panic.
    const MAX_DIGITS: usize = 11;
    let is_short = plain.bytes().filter(u8::is_ascii_digit).count() <= MAX_DIGITS;
    match is_short.then(|| humantime::parse_duration(&plain)) {
        Some(Ok(time)) if TIMES.contains(&time) => Ok(time),
        Some(Err(_)) => Err(not_a("a time", text, TIME_EXAMPLES)),
        _ => Err(
            Problem::new(format!("the time {} is out of range", quoted(text)))
                .with_help("give a time from 1ms to 365 days, in at most 11 digits"),
        ),
    }
}

/// Reads a size in bytes. `MB` is a million, and `MiB` is 2 to the power of 20.
pub(super) fn parse_size(text: &str, range: RangeInclusive<u64>) -> Result<u64, Problem> {
    let plain = text.trim().to_lowercase().replace("bytes", "b");
    match plain.parse::<ByteSize>() {
        Ok(ByteSize(size)) if range.contains(&size) => Ok(size),
        Ok(_) => {
            let (min, max) = (ByteSize(*range.start()), ByteSize(*range.end()));
            Err(
                Problem::new(format!("the size {} is out of range", quoted(text))).with_help(
                    format!("give a size from {min:.0} to {max:.0}, with its unit"),
                ),
            )
        }
        Err(_) => Err(not_a("a size", text, SIZE_EXAMPLES)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_the_usual_spellings() {
        for (text, millis) in [
            ("1ms", 1),
            ("250 milliseconds", 250),
            ("1.5s", 1500),
            (" 30 Seconds ", 30_000),
            ("2 min", 120_000),
            ("2\u{a0}min", 120_000),
            ("5M", 300_000),
            ("1h 30m", 5_400_000),
        ] {
            assert_eq!(parse_duration(text).unwrap().as_millis(), millis, "{text}");
        }
        let overflow = "18446744073709551615s 1000ms";
        for text in [
            "", "0s", "0", "30", "-1s", "1,5s", "1us", "366d", "1e9s", overflow,
        ] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_are_read_in_the_usual_spellings() {
        for (text, bytes) in [
            ("256MB", 256_000_000),
            ("256 MiB", 256 << 20),
            ("256Mi", 256 << 20),
            ("1.5 gib", 3 << 29),
            ("100 bytes", 100),
            ("4096", 4096),
        ] {
            assert_eq!(parse_size(text, 1..=1 << 40).unwrap(), bytes, "{text}");
        }
        for text in [
            "",
            "0",
            "-1 MB",
            "1,5 GB",
            "MB",
            "NaN",
            "99999999999999999999999 EiB",
        ] {
            assert!(parse_size(text, 1..=1 << 40).is_err(), "{text}");
        }
    }
}
