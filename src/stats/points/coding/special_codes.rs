//! Mass points that look like a code for "no record" and not like a measurement.

use super::numbers::Value;
use crate::base::sum;

/// Codes are among this many values at either end.
const AT_EACH_END: usize = 6;
/// With fewer values besides them, a factor is a scale of grades, on which any may stand apart.
const OTHER_VALUES: usize = 15;
const FEWEST_ROWS: f64 = 5.0;
const LEAST_SHARE: f64 = 0.002;

/// The suspects among rising `values`.
pub fn suspects(values: &[Value]) -> Vec<f64> {
    let rows = sum(values.iter().map(|value| value.loans));
    let is_mass = |value: &Value| {
        value.loans >= FEWEST_ROWS.max(LEAST_SHARE * rows) && value.number.fract() == 0.0
    };
    let most = AT_EACH_END.min(values.len().saturating_sub(OTHER_VALUES));
    let low = (1..=most).rev().map(|count| values.split_at(count));
    let high = (1..=most).rev().map(|count| values.split_at(values.len() - count));
    let found =
        |&(codes, rest): &(&[Value], &[Value])| codes.iter().all(is_mass) && apart(codes, rest);
    let ends = [low.into_iter().find(found), high.map(|(rest, codes)| (codes, rest)).find(found)];
    ends.into_iter().flatten().flat_map(|end| end.0).map(|value| value.number).collect()
}

/// Whether mass points at one end do not belong with the rest.
fn apart(codes: &[Value], rest: &[Value]) -> bool {
    let (lowest, highest) = (rest[0].number, rest[rest.len() - 1].number);
    let [first, last] = [codes[0], codes[codes.len() - 1]].map(|code| code.number);
    let (total, mut below) = (sum(rest.iter().map(|value| value.loans)), 0.0);
    let mut middle = rest.iter().filter(|value| {
        below += value.loans;
        below >= total / 4.0 && below - value.loans <= total * 0.75
    });
    let start = middle.next().map_or(lowest, |value| value.number);
    let spread = middle.last().map_or(0.0, |value| value.number - start);
    let step = (highest - lowest) / rest.len() as f64;
    let far = (lowest - last).max(first - highest) > 2.0 * spread.max(3.0 * step);
    let only_negatives = last < 0.0 && lowest >= 0.0;
    let nines = first > highest + 1.0 && format!("{last}").bytes().all(|digit| digit == b'9');
    far || only_negatives || nines
}
