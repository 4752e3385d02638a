//! Where a rising function crosses zero.

/// After this many steps the secant method is given up for bisection.
const SECANT_STEPS: usize = 30;

/// The root of `rising` within `low..=high`, or the end that is nearest to it. A value within
/// `tolerance` counts as 0. The function may be infinite, and is quickest solved if nearly straight.
pub fn root(rising: impl Fn(f64) -> f64, [mut low, mut high]: [f64; 2], tolerance: f64) -> f64 {
    let (mut before, mut last) = ((low, rising(low)), (high, rising(high)));
    if before.1 >= -tolerance {
        return low;
    } else if last.1 <= tolerance {
        return high;
    }
    for step in 0..SECANT_STEPS + 70 {
        let secant = last.0 - last.1 * (last.0 - before.0) / (last.1 - before.1);
        let inside = secant > low && secant < high;
        let next = if inside && step < SECANT_STEPS { secant } else { low.midpoint(high) };
        (before, last) = (last, (next, rising(next)));
        *(if last.1 < 0.0 { &mut low } else { &mut high }) = next;
        if last.1.abs() <= tolerance || (next - before.0).abs() <= f64::EPSILON * next.abs() {
            break;
        }
    }
    last.0
}
