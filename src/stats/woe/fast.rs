//! The bins of many numbers at once.

/// Up to this many bins are searched without a branch.
const SHORT: usize = 32;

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
        let mut bins = match ordinary {
            ..=8 => self.searched::<8, T>(values, missing, narrowed),
            9..=16 => self.searched::<16, T>(values, missing, narrowed),
            17..=SHORT => self.searched::<SHORT, T>(values, missing, narrowed),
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

    #[inline]
    fn searched<const N: usize, T>(
        &self,
        values: &[f64],
        missing: usize,
        narrowed: impl Fn(usize) -> T,
    ) -> Vec<T> {
        // No value reaches a NaN.
        let mut starts = [f64::NAN; N];
        starts[1..=self.starts.len()].copy_from_slice(&self.starts);
        let search = |&value: &f64| {
            let (mut bin, mut step) = (0, N / 2);
            while step > 0 {
                bin += step * usize::from(starts[(bin + step) % N] <= value);
                step /= 2;
            }
            narrowed(std::hint::select_unpredictable(value.is_nan(), missing, bin))
        };
        values.iter().map(search).collect()
    }
}
