//! The integral of a function with one peak, to full relative precision however small it is.

/// Gauss and Legendre's eight points on [−1, 1], which lie in pairs, with their weights.
const POINTS: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];
/// The function counts as 0 where its logarithm is this far below the peak's.
const NEGLIGIBLE: f64 = 36.0;
/// The logarithm of a peak whose integral is too small for a float.
const UNDERFLOW: f64 = -800.0;
/// Bounds the work on a function whose rounding noise is above the tolerance.
const MOST_HALVINGS: u32 = 6;

/// ∫ exp(`log`) over all numbers, for a concave `log` that peaks within ±`reach`. `bends` are
/// places between which it is smooth on the scale of their distance.
pub fn log_concave_integral(log: impl Fn(f64) -> f64, reach: f64, bends: &[f64]) -> f64 {
    let (centre, top, width) = peak(&log, reach);
    if top < UNDERFLOW {
        return 0.0;
    }
    let mut cuts = vec![centre];
    for mut step in [-width, width] {
        while log(centre + step) > top - NEGLIGIBLE {
            cuts.push(centre + step);
            step *= 4.0;
        }
        cuts.push(centre + step);
    }
    cuts.sort_by(f64::total_cmp);
    let span = cuts[0]..cuts[cuts.len() - 1];
    cuts.extend(bends.iter().filter(|&bend| span.contains(bend)));
    cuts.sort_by(f64::total_cmp);

    let scaled = |x: f64| (log(x) - top).exp();
    let pieces: Vec<_> = cuts
        .windows(2)
        .map(|ends| ([ends[0], ends[1]], rule(&scaled, [ends[0], ends[1]])))
        .collect();
    let tolerance = 1e-11 * pieces.iter().map(|piece| piece.1).sum::<f64>();
    let refine = |&(ends, rough)| refined(&scaled, ends, rough, tolerance, MOST_HALVINGS);
    (pieces.iter().map(refine).sum::<f64>().ln() + top).exp()
}

/// By golden section: a place near the peak, the value there, and a width over which it changes little.
fn peak(log: &impl Fn(f64) -> f64, reach: f64) -> (f64, f64, f64) {
    const SHORTER: f64 = 0.381_966_011_250_105;
    let at = |x: f64| (x, log(x));
    // The best place so far is nearer to the first end.
    let (mut near, mut best, mut far) = (at(-reach), at(reach * (2.0 * SHORTER - 1.0)), at(reach));
    while best.1 - near.1.min(far.1) > 0.5 || best.1 < near.1.max(far.1) {
        if (far.0 - near.0).abs() <= 1e-15 * best.0.abs().max(1.0) {
            break;
        }
        let probe = at(best.0 + SHORTER * (far.0 - best.0));
        (near, best, far) = if probe.1 > best.1 { (best, probe, far) } else { (probe, best, near) };
    }
    (best.0, best.1, (far.0 - near.0).abs().max(f64::EPSILON))
}

fn rule(function: &impl Fn(f64) -> f64, [low, high]: [f64; 2]) -> f64 {
    let (middle, half) = (low.midpoint(high), (high - low) / 2.0);
    let pair = |&(x, weight): &(f64, f64)| {
        weight * (function(middle - half * x) + function(middle + half * x))
    };
    half * POINTS.iter().map(pair).sum::<f64>()
}

/// Halves the interval until that no longer changes its `rough` integral.
fn refined(
    function: &impl Fn(f64) -> f64,
    [low, high]: [f64; 2],
    rough: f64,
    tolerance: f64,
    halvings: u32,
) -> f64 {
    let halves = [[low, low.midpoint(high)], [low.midpoint(high), high]];
    let parts = halves.map(|ends| rule(function, ends));
    if halvings == 0 || (parts[0] + parts[1] - rough).abs() <= tolerance {
        return parts[0] + parts[1];
    }
    (0..2).map(|half| refined(function, halves[half], parts[half], tolerance, halvings - 1)).sum()
}
