//! The bins of many numbers at once.

/// Up to this many edges, a value is compared with each.
const FEW: usize = 11;
/// Up to this many, with every fourth, and then with those between.
const SEVERAL: usize = 64;
/// Values are compared this many at a time.
const LANES: usize = 8;

/// Gives what [`super::Ranges::bin`] does, and for NaN the number of bins.
pub struct FastRanges {
    /// The least value of each bin but the first.
    starts: Vec<f64>,
    special: Vec<f64>,
}

impl FastRanges {
    /// For finite edges.
    pub fn new(edges: &[f64], closed_right: bool, special: &[f64]) -> Self {
        let start = |&edge: &f64| if closed_right { edge.next_up() } else { edge };
        Self { starts: edges.iter().map(start).collect(), special: special.to_vec() }
    }

    /// `narrowed` of each value's bin.
    pub fn bins<T: Copy>(&self, values: &[f64], narrowed: impl Fn(usize) -> T + Copy) -> Vec<T> {
        let ordinary = self.starts.len() + 1;
        let missing = ordinary + self.special.len();
        let mut bins = match self.starts.len() {
            edges if edges <= FEW => self.counted::<1, T>(values, missing, narrowed),
            edges if edges <= SEVERAL => self.counted::<4, T>(values, missing, narrowed),
            _ => {
                let bin = |value: f64| self.starts.partition_point(|&start| start <= value);
                values
                    .iter()
                    .map(|&it| narrowed(if it.is_nan() { missing } else { bin(it) }))
                    .collect()
            }
        };
        for (index, &code) in self.special.iter().enumerate().rev() {
            let own = narrowed(ordinary + index);
            bins.iter_mut()
                .zip(values)
                .for_each(|(bin, &value)| *bin = if value == code { own } else { *bin });
        }
        bins
    }

    /// Counts the edges at or below each value. A binary search would compile to branches, which
    /// random values mispredict.
    #[inline]
    fn counted<const STRIDE: usize, T>(
        &self,
        values: &[f64],
        missing: usize,
        narrowed: impl Fn(usize) -> T,
    ) -> Vec<T> {
        // No value reaches a NaN.
        let mut starts = self.starts.clone();
        starts.resize((starts.len() / STRIDE + 1) * STRIDE, f64::NAN);
        let strides = starts.as_chunks::<STRIDE>().0;
        let of_lanes = |lanes: &[f64; LANES]| -> [T; LANES] {
            let mut passed = [0; LANES];
            for stride in &strides[..strides.len() - 1] {
                for (passed, &value) in passed.iter_mut().zip(lanes) {
                    *passed += usize::from(stride[STRIDE - 1] <= value);
                }
            }
            std::array::from_fn(|lane| {
                let (value, mut bin) = (lanes[lane], passed[lane] * STRIDE);
                if STRIDE > 1 {
                    let within = &strides[passed[lane]][..STRIDE - 1];
                    bin += within.iter().map(|&start| usize::from(start <= value)).sum::<usize>();
                }
                narrowed(std::hint::select_unpredictable(value.is_nan(), missing, bin))
            })
        };
        let (whole, rest) = values.as_chunks();
        let last = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or_default());
        let lanes: Vec<_> = whole.iter().chain([&last]).map(of_lanes).collect();
        let mut bins = lanes.into_flattened();
        bins.truncate(values.len());
        bins
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bin_is_the_number_of_edges_passed() {
        let mut values: Vec<f64> = (-3..150).map(|half| f64::from(half) / 2.0).collect();
        values.extend([f64::NEG_INFINITY, f64::INFINITY]);
        for count in 0..70 {
            let edges: Vec<f64> = (0..count).map(f64::from).collect();
            for right in [false, true] {
                let passed = |&value: &f64| {
                    edges.iter().filter(|&&edge| edge < value || (edge == value && !right)).count()
                };
                let ranges = FastRanges::new(&edges, right, &[-9.0]);
                let expected: Vec<_> = values.iter().map(passed).collect();
                assert_eq!(ranges.bins(&values, |bin| bin), expected);
                assert_eq!(
                    ranges.bins(&[-9.0, f64::NAN], |bin| bin),
                    [edges.len() + 1, edges.len() + 2]
                );
            }
        }
    }
}
